import { fault } from '../../errors.js'
import { fieldText } from '../../http/fields.js'
import type { InvalidateEvent } from '../../observe/events.js'
import type { Observer } from '../../observe/observer.js'
import { boolean, duration, invalid, object, text } from '../../options/check.js'
import type { Layers } from '../../store/layers.js'
import { OUTPUT_TAG, tagNames, userTag, userTagsOf } from '../../store/tags.js'
import type { Exchange, ResponseHead } from '../exchange.js'
import { isPlainObject } from '../key/text.js'
import { PathTags, targetsOf } from './path-tags.js'
import { Repeats } from './repeats.js'

const checkTagOptions = object({ soft: boolean, repeatAfter: duration })
const checkPathOptions = object({ soft: boolean, host: text, repeatAfter: duration })
const checkClearOptions = object({ repeatAfter: duration })

/** The ways to invalidate pages. Each takes effect in this process before its promise is returned. */
export class Invalidation {
  readonly pathTags: PathTags = new PathTags()
  private readonly repeats = new Repeats(() => this.inBackground([OUTPUT_TAG], { all: true }))

  constructor(
    private readonly layers: Layers,
    private readonly observer: Observer,
  ) {}

  async tags(given: unknown, options: unknown = {}): Promise<void> {
    const tags = tagNames(given)
    const { soft = false, repeatAfter } = checkTagOptions(options, '')
    await this.invalidate(tags.map(userTag), { tags, soft }, repeatAfter)
  }

  async path(given: unknown, options: unknown = {}): Promise<void> {
    const path = text(given, 'path')
    if (path[0] !== '/') invalid('path', path, "a path that starts with '/'")
    const { soft = false, host, repeatAfter } = checkPathOptions(options, '')
    await this.invalidate(this.pathTags.ofTarget(path, host), { paths: [path], soft }, repeatAfter)
  }

  async clear(options: unknown = {}): Promise<void> {
    // Release 0.1 took no argument, so a program may pass this method an event or a signal's name.
    const isOptions =
      isPlainObject(options) && Object.keys(options).some((name) => /^repeat/i.test(name))
    await this.invalidate(
      [OUTPUT_TAG],
      { all: true },
      checkClearOptions(isOptions ? options : {}, '').repeatAfter,
    )
  }

  /** Makes the repeats that are still to come at once. */
  close(): Promise<unknown> {
    return this.repeats.close()
  }

  /** RFC 9111 §4.4: a successful unsafe method invalidates its URL and those that it names. */
  afterUnsafeMethod(
    head: ResponseHead,
    { url, scheme, host }: Pick<Exchange, 'url' | 'scheme' | 'host'>,
  ): void {
    if (head.statusCode < 200 || head.statusCode >= 400) return
    const paths = [url]
    const base = `${scheme}://${host}${url}`
    for (const name of ['location', 'content-location']) {
      const reference = fieldText(head.getHeader(name))
      if (reference === undefined || !URL.canParse(reference, base)) continue
      const target = new URL(reference, base)
      if (target.origin === new URL(base).origin) paths.push(target.pathname + target.search)
    }
    const tags = paths.flatMap((path) => this.pathTags.ofUrl(path, host))
    this.inBackground(tags, { paths })
  }

  private inBackground(tags: string[], event: Partial<InvalidateEvent>): Promise<void> {
    return this.invalidate(tags, event).catch((error) =>
      this.observer.report(fault('ERR_OUTPUT_CACHE_STORE', 'Invalidating', error)),
    )
  }

  private async invalidate(
    tags: string[],
    event: Partial<InvalidateEvent>,
    repeatAfter?: number,
  ): Promise<void> {
    if (tags.length === 0) return
    if (repeatAfter !== undefined)
      this.repeats.add(repeatAfter, () => this.inBackground(tags, event))
    try {
      await this.layers.invalidate(tags, event.soft ?? false)
    } finally {
      this.observer.invalidate({
        tags: [],
        paths: [],
        all: false,
        soft: false,
        origin: 'local',
        ...event,
      })
    }
  }
}

/** What another process's invalidation means for pages, if anything. */
export function remoteEvent(all: readonly string[], soft: boolean): InvalidateEvent | undefined {
  const event = { tags: userTagsOf(all), paths: targetsOf(all), all: all.includes(OUTPUT_TAG) }
  const isForPages = event.all || event.tags.length > 0 || event.paths.length > 0
  return isForPages ? { ...event, soft, origin: 'remote' } : undefined
}
