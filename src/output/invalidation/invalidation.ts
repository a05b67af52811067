import { fault } from '../../errors.js'
import { fieldText } from '../../http/fields.js'
import { attempt } from '../../maybe-promise.js'
import type { InvalidateEvent } from '../../observe/events.js'
import type { Observer } from '../../observe/observer.js'
import { boolean, invalid, object, text } from '../../options/check.js'
import type { Layers } from '../../store/layers.js'
import { OUTPUT_TAG, tagNames, userTag, userTagsOf } from '../../store/tags.js'
import type { Exchange, ResponseHead } from '../exchange.js'
import { PathTags, targetsOf } from './path-tags.js'

const checkTagOptions = object({ soft: boolean })
const checkPathOptions = object({ soft: boolean, host: text })

/** The ways to invalidate pages. Each takes effect in this process before its promise is returned. */
export class Invalidation {
  readonly pathTags: PathTags = new PathTags()

  constructor(
    private readonly layers: Layers,
    private readonly observer: Observer,
  ) {}

  async tags(given: unknown, options: unknown = {}): Promise<void> {
    const tags = tagNames(given)
    const { soft = false } = checkTagOptions(options, '')
    await this.invalidate(tags.map(userTag), { tags, soft })
  }

  async path(given: unknown, options: unknown = {}): Promise<void> {
    const path = text(given, 'path')
    if (path[0] !== '/') invalid('path', path, "a path that starts with '/'")
    const { soft = false, host } = checkPathOptions(options, '')
    await this.invalidate(this.pathTags.ofTarget(path, host), {
      paths: [path],
      soft,
    })
  }

  async clear(): Promise<void> {
    await this.invalidate([OUTPUT_TAG], { all: true })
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
    attempt(
      () => this.invalidate(tags, { paths }),
      (error) => this.observer.report(fault('ERR_OUTPUT_CACHE_STORE', 'Invalidating', error)),
    )
  }

  private async invalidate(tags: string[], event: Partial<InvalidateEvent>): Promise<void> {
    if (tags.length === 0) return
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
