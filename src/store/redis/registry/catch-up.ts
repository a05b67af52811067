import { performance } from 'node:perf_hooks'
import { OutputCacheError, type Report } from '../../../errors.js'
import { messageText } from '../backplane/messages.js'
import type { Argument } from '../connection/routes/route.js'
import type { Names } from '../names.js'
import type { Journal } from './journal.js'

/** Milliseconds that other processes get to repeat the lost changes which only they can name. */
const PATIENCE = 2000
/** Keeps one run of the script to about 500 keys or tags. */
const BATCH_CHARACTERS = 6000

/** Runs the script's `repair`, which answers with the gaps that are left. */
type Repair = (args: readonly Argument[]) => Promise<readonly unknown[]>

/** The script's answer: the epoch, then the two ends of each gap. */
class Gaps {
  readonly epoch: number
  private readonly ends: number[]

  constructor(reply: readonly unknown[]) {
    const [epoch = 0, ...ends] = reply.map(Number)
    this.epoch = epoch
    this.ends = ends
  }

  has(serial: number): boolean {
    const { ends } = this
    return ends.some((from, at) => at % 2 === 0 && from < serial && serial < (ends[at + 1] ?? 0))
  }
}

/**
 * Tells a server that has taken the registry over of the changes that it lacks. The script refuses
 * this process every other operation until that is done, so it reads nothing that it knows is gone.
 */
export class CatchUp {
  /** The epoch up to which it is done. Empty until a server has taken over. */
  epoch: number | '' = ''
  private running: Promise<void> | undefined
  private waiting: { epoch: number; until: number } | undefined

  constructor(
    private readonly journal: Journal,
    private readonly names: Pick<Names, 'channel'>,
    private readonly report: Report,
  ) {}

  /** `refusal` is what the script has answered. Rejects while other processes are waited for. */
  async run(refusal: readonly unknown[], repair: Repair): Promise<void> {
    const gaps = new Gaps(refusal)
    if (gaps.epoch === this.epoch) return
    this.running ??= this.close(gaps, repair).finally(() => {
      this.running = undefined
    })
    await this.running
  }

  private async close(gaps: Gaps, repair: Repair): Promise<void> {
    // Under no process's name, so that the caller's own layers are dropped too.
    const head = [this.names.channel, messageText('registry', 'reset', null)]
    let left = gaps
    for (const batch of inBatches(this.journal.changes().filter(([serial]) => gaps.has(serial)))) {
      left = new Gaps(await repair([...head, '', ...batch]))
    }
    const { lastDataChange } = this.journal
    if (left.has(lastDataChange)) {
      this.waitForOthers(gaps.epoch)
      await repair([...head, lastDataChange])
      const message =
        'Redis has come back without some changes, and no process could name them all. ' +
        'The data items from before have been ended, so that no removed one returns.'
      this.report(new OutputCacheError('ERR_OUTPUT_CACHE_STORE', message))
    }
    this.epoch = gaps.epoch
  }

  private waitForOthers(epoch: number): void {
    if (this.waiting?.epoch !== epoch) this.waiting = { epoch, until: performance.now() + PATIENCE }
    if (performance.now() >= this.waiting.until) return
    throw new Error('it lacks changes that other processes have yet to repeat')
  }
}

function* inBatches(changes: readonly [number, string][]): Iterable<Argument[]> {
  const batch: Argument[] = []
  let characters = 0
  for (const [serial, subject] of changes) {
    batch.push(serial, subject)
    characters += Math.max(subject.length, 12)
    if (characters < BATCH_CHARACTERS) continue
    yield batch.splice(0)
    characters = 0
  }
  if (batch.length > 0) yield batch
}
