import { all, andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { Clock } from '../../store/clock.js'
import type { Layers } from '../../store/layers.js'
import type { Codec, Item } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'

const PREFIX = 'cdn:'
const VERSION = 1
/** Writes of one marker, where other renders write it at the same time. */
const ATTEMPTS = 3

/** A marker holds nothing but the version of its format, and any version counts. */
const codec: Codec<true> = { size: () => 0, encode: () => Buffer.of(VERSION), decode: () => true }

/**
 * Notes in the layers which data items the CDN's pages depend on, for as long as it may hold them.
 * Without that every write of a counter or a session would cost a purge.
 */
export class ParentMarkers {
  constructor(
    private readonly layers: Layers,
    private readonly now: Clock,
  ) {}

  /** The tag of the marker at `key`, if that is a marker's key. */
  static tagAt(key: string): string | undefined {
    return key.startsWith(PREFIX) ? key.slice(PREFIX.length) : undefined
  }

  /** Whether all of `tags` are now marked until `time` or longer. */
  mark(tags: readonly string[], time: number): MaybePromise<boolean> {
    const written = tags.map((tag) => this.write(PREFIX + tag, time, ATTEMPTS))
    return andThen(all(written), (each) => each.every(Boolean))
  }

  /** Those of `tags` that are marked, or of which the layers cannot tell. */
  marked(tags: readonly string[]): MaybePromise<string[]> {
    const found = tags.map((tag) =>
      attempt<unknown>(
        () => this.layers.get(PREFIX + tag, codec),
        () => true,
      ),
    )
    return andThen(all(found), (each) => tags.filter((_, index) => each[index]))
  }

  private write(key: string, time: number, attempts: number): MaybePromise<boolean> {
    const { layers } = this
    return andThen(layers.get(key, codec), (known) => {
      if (known && known.expiresAt >= time) return true
      const storedAt = this.now()
      // For twice as long, so that the next renders find it in place.
      const expiresAt = time + (time - storedAt)
      const item: Item<true> = {
        ...{ value: true, tags: [OUTPUT_TAG], priority: 'high', storedAt, expiresAt },
        ...{ version: 0, staleAt: undefined },
      }
      const written = andThen(layers.mark(), (mark) =>
        layers.set(key, item, codec, mark, known?.version ?? null),
      )
      return andThen(written, (result) =>
        result === 'conflict' && attempts > 1
          ? this.write(key, time, attempts - 1)
          : typeof result === 'number',
      )
    })
  }
}
