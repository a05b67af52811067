import type { Dependencies, Lineage, Stamped } from '../../dependencies/dependencies.js'
import type { Dependency } from '../../dependencies/options.js'
import { OutputCacheError, type Report } from '../../errors.js'
import type { MaybePromise } from '../../maybe-promise.js'
import type { CdnSettings } from '../../policy/cdn.js'
import type { Mount } from '../../policy/profiles.js'
import type { Clock } from '../../store/clock.js'
import type { Layers } from '../../store/layers.js'
import type { CdnTerms } from '../entry/entry.js'
import { FollowedFiles } from './followed-files.js'
import { ParentMarkers } from './parent-markers.js'
import { Purges } from './purges.js'
import { fileTag } from './tags.js'

export interface EdgeHost {
  readonly layers: Layers
  readonly dependencies: Dependencies
  readonly now: Clock
  readonly report: Report
  /** The data items among `dependencies` and above them, or `undefined` where one is missing. */
  lineageOf(dependencies: readonly (Dependency | Stamped)[]): MaybePromise<Lineage | undefined>
}

/** The parts of a cache that exist only where it has a CDN. */
export class Edge {
  readonly purges: Purges
  readonly files: FollowedFiles
  readonly markers: ParentMarkers
  private readonly reported = new WeakSet<object>()

  constructor(
    readonly cdn: CdnSettings,
    readonly host: EdgeHost,
  ) {
    const { layers, dependencies, now, report } = host
    this.markers = new ParentMarkers(layers, now)
    this.purges = new Purges(cdn, layers, this.markers, report)
    this.files = new FollowedFiles(dependencies, now, (path) => this.purges.once([fileTag(path)]))
  }

  /** The CDN is to keep a page until that time. Returns false where its files cannot be followed. */
  hold({ tags, files = [] }: CdnTerms, until: number): boolean {
    this.purges.given.add(tags)
    return this.files.follow(files, until)
  }

  /** Follows a new route's files at once: the CDN may hold its pages from an earlier process. */
  resume({ cdnDuration, dependsOn = [] }: Mount['alone']): void {
    if (!cdnDuration) return
    const files = dependsOn.filter(([kind]) => kind === 'file').map(([, , path]) => [path] as const)
    this.files.follow(files, this.host.now() + cdnDuration)
  }

  /** A marker that the farthest layer evicts takes the pages with it that it stood for. */
  evicted(layer: string, key: string): void {
    const tag = ParentMarkers.tagAt(key)
    if (tag !== undefined && layer === this.host.layers.base.store.name) this.purges.add([tag])
  }

  /** Reports, once for each `route`, a page whose tags the CDN's header cannot hold. */
  reportTooManyTags(route: object, path: string): void {
    if (this.reported.has(route)) return
    this.reported.add(route)
    const { name, tagHeader } = this.cdn
    const message = `The tags of ${path} do not fit in ${tagHeader}, so ${name} does not keep the page.`
    this.host.report(new OutputCacheError('ERR_OUTPUT_CACHE_CDN', message))
  }

  close(): Promise<void> {
    this.files.close()
    return this.purges.close()
  }
}
