import { performance } from 'node:perf_hooks'
import { withDeadline } from '../deadline.js'
import { ignore, isRefusal } from '../faults.js'
import type { Address, OnFailure, OwnConnection } from './route.js'

/** What one Sentinel holds true. Its addresses are as it announces them. */
export interface View {
  readonly master: Address
  /** Grows with each failover. 0 where the Sentinel does not tell. */
  readonly epoch: number
  /** A failover has begun, so a replica may have been promoted without being named yet. */
  readonly isPromoting: boolean
  /** This Sentinel named another master before. */
  readonly isNews: boolean
  /** The other Sentinels, where they were asked for. */
  readonly others: Address[] | undefined
}

export interface PeerOwner {
  readonly name: string
  dial(onFailure: OnFailure): OwnConnection
  heard(view: View): void
}

/** In milliseconds. */
const ANSWER_TIMEOUT = 1000
const REDIAL_INTERVAL = 1000
const DISCOVERY_INTERVAL = 10_000
/** The leader of a failover announces the first, and every Sentinel the second. */
const EVENTS = ['+promoted-slave', '+switch-master']

/** One Sentinel: a connection for questions, and one on which it announces failovers. */
export class SentinelPeer {
  isSubscribed = false
  /** Why the last question went unanswered. */
  failure: unknown
  private questions: OwnConnection | undefined
  private events: OwnConnection | undefined
  private dialledAt = Number.NEGATIVE_INFINITY
  private discoveredAt = Number.NEGATIVE_INFINITY
  private named: string | undefined
  private running: Promise<View | undefined> | undefined
  private next: Promise<View | undefined> | undefined
  private isClosed = false

  constructor(private readonly owner: PeerOwner) {}

  /** The answer to a question that is sent after this call. Calls share questions. */
  ask(): Promise<View | undefined> {
    if (this.running) {
      this.next ??= this.running.then(() => {
        this.next = undefined
        return this.ask()
      })
      return this.next
    }
    this.running = this.question().finally(() => {
      this.running = undefined
    })
    return this.running
  }

  close(): void {
    this.isClosed = true
    this.disconnect()
  }

  private async question(): Promise<View | undefined> {
    const connection = this.questions ?? this.connect()
    if (!connection) return undefined
    try {
      await connection.opened
      const view = await withDeadline(this.read(connection), ANSWER_TIMEOUT)
      this.failure = undefined
      if (!this.isClosed) this.owner.heard(view)
      return view
    } catch (error) {
      this.failure = error
      if (this.questions === connection) this.disconnect()
      return undefined
    }
  }

  private async read(connection: OwnConnection): Promise<View> {
    const { name } = this.owner
    // A Sentinel's user may have no right but to ask for the address.
    const optional = (subcommand: string): Promise<unknown> =>
      connection.send('sentinel', [subcommand, name]).catch((error) => {
        if (!isRefusal(error)) throw error
      })
    const discovers = performance.now() >= this.discoveredAt + DISCOVERY_INTERVAL
    if (discovers) this.discoveredAt = performance.now()
    const [state, address, others] = await Promise.all([
      optional('master'),
      connection.send('sentinel', ['get-master-addr-by-name', name]),
      discovers ? optional('sentinels') : undefined,
    ])
    if (!Array.isArray(address)) throw new Error(`Sentinel knows no master named ${name}`)
    const { ip, port, flags = '', 'config-epoch': epoch = 0 } = fieldsOf(state)
    const named = `${address[0]}:${address[1]}`
    const isNews = this.named !== undefined && this.named !== named
    this.named = named
    return {
      master: { host: String(address[0]), port: Number(String(address[1])) },
      epoch: Number(epoch),
      // `SENTINEL MASTER` shows the old address until the failover has ended.
      isPromoting: flags.includes('failover_in_progress') && named === `${ip}:${port}`,
      isNews,
      others: Array.isArray(others) ? reachable(others) : undefined,
    }
  }

  private connect(): OwnConnection | undefined {
    if (this.isClosed || performance.now() < this.dialledAt + REDIAL_INTERVAL) return undefined
    this.dialledAt = performance.now()
    const events = this.owner.dial(() => this.disconnect())
    this.events = events
    this.questions = this.owner.dial(() => this.disconnect())
    events.opened
      .then(() => events.subscribe(EVENTS, () => void this.ask()))
      .then(() => {
        this.isSubscribed = this.events === events
      }, ignore)
    return this.questions
  }

  private disconnect(): void {
    this.questions?.close()
    this.events?.close()
    this.questions = undefined
    this.events = undefined
    this.isSubscribed = false
  }
}

/** Sentinel describes a server as a flat list of names and values. */
export function fieldsOf(reply: unknown): Record<string, string | undefined> {
  const fields: Record<string, string> = {}
  const list: unknown[] = Array.isArray(reply) ? reply : []
  for (let at = 0; at < list.length; at += 2) fields[String(list[at])] = String(list[at + 1])
  return fields
}

function reachable(sentinels: unknown[]): Address[] {
  return sentinels
    .map(fieldsOf)
    .filter(({ flags }) => !flags?.includes('disconnected'))
    .map(({ ip, port }) => ({ host: String(ip), port: Number(port) }))
}
