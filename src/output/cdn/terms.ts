import type { Lineage, Stamped } from '../../dependencies/dependencies.js'
import type { Dependency } from '../../dependencies/options.js'
import { fieldNames } from '../../http/fields.js'
import { andThen, attempt, isPromise, type MaybePromise } from '../../maybe-promise.js'
import type { Reason } from '../../observe/reasons.js'
import { least, slidingLimit } from '../../policy/directives.js'
import { joinRules, NO_VARY } from '../../policy/vary-rule.js'
import type { CdnTerms } from '../entry/entry.js'
import type { PageLookup } from '../lookup/lookup.js'
import { clientPolicyOf } from '../serve/client-policy.js'
import type { ResponseSnapshot } from '../write/snapshot.js'
import type { Approval } from '../write/storability.js'
import type { Edge } from './edge.js'
import type { FileStamp } from './followed-files.js'
import { isToldApart, limitOfCalls } from './rules.js'
import { cdnTag, fileTag, isDataTag, isFactoryTag } from './tags.js'

/** A rendered page that may be stored. `tags` are the store's. */
export interface Approved {
  readonly snapshot: ResponseSnapshot
  readonly approval: Approval
  readonly tags: readonly string[]
}

/** After these the page that went out may be an old one, or one that no purge would find. */
const DOUBTS: ReadonlySet<Reason> = new Set(['invalidated', 'dependency', 'error', 'unavailable'])

/** A stored page's terms for one hit, unless the page may have been invalidated since it was found. */
export function termsOfHit(
  { context, storage, item }: PageLookup,
  terms: CdnTerms,
  isEarly: boolean,
): CdnTerms | undefined {
  const { services, state } = context
  // An early hit has no position, and no middleware to wait for.
  const isOutdated = !isEarly && services.layers.invalidatedSince(state.position, item?.tags ?? [])
  return isOutdated || storage.offline ? undefined : terms
}

/**
 * Works out the CDN's terms for one render: as its head goes out, and again as its page is stored.
 * Where the head turns out to have promised too much, the page is purged.
 */
export class RenderTerms {
  /** What the head has told the CDN, and the tag that purges just this URL. */
  private promise: { readonly terms: CdnTerms; readonly urlTags: string[] } | undefined

  private constructor(
    private readonly lookup: PageLookup,
    private readonly edge: Edge,
    private readonly cdnDuration: number,
  ) {}

  /** `undefined` where the CDN is not to keep the page. In an outage it could be an old one. */
  static of(lookup: PageLookup): RenderTerms | undefined {
    const { policy, services } = lookup.context
    if (!policy.cdnDuration || policy.dryRun || lookup.storage.offline) return undefined
    return new RenderTerms(lookup, services.edge as Edge, policy.cdnDuration)
  }

  /** `page` is given where all of it is known and it may be stored. */
  forHead(page: Approved | undefined): CdnTerms | undefined {
    const { state, services, exchange } = this.lookup.context
    this.promise = undefined
    if (!page || exchange.isRefresh || state.directives?.privateFields.size) return undefined
    if (!this.isShareable(page)) return undefined
    const dependencies = state.directives?.dependencies ?? []
    const lineage = attempt(
      () => this.edge.host.lineageOf(dependencies),
      () => undefined,
    )
    if (!lineage || isPromise(lineage)) return undefined

    const paths = filesOf([...dependencies, ...lineage.stamps]).map(([, , path]) => path)
    const terms = this.termsOf(page, lineage, paths)
    const { files } = this.edge
    const isCurrent =
      services.layers.hearsOthers &&
      !state.directives?.lacksStamp &&
      !services.layers.invalidatedSince(state.position, lineage.tags) &&
      (paths.length === 0 || (files.touchedAt < state.arrivedAt && files.hasRoomFor(paths)))
    if (!isCurrent) return { ...terms, limit: 0 }
    this.promise = { terms, urlTags: page.tags.filter((tag) => tag[0] === 'u') }
    return terms
  }

  /** The terms to store with the page, once every change to what it stands on would be purged. */
  forEntry(page: Approved, stamps: readonly Stamped[]): MaybePromise<CdnTerms | undefined> {
    const lineage = this.isShareable(page) ? this.edge.host.lineageOf(stamps) : undefined
    const secured = andThen(lineage, (found) => found && this.secure(page, stamps, found))
    return andThen(secured, (terms) => {
      if (!this.keepsPromise(terms)) this.withdraw()
      return terms
    })
  }

  /** The page is not stored after all. */
  refused(reason: Reason): void {
    if (DOUBTS.has(reason)) this.withdraw()
  }

  private secure(
    page: Approved,
    stamps: readonly Stamped[],
    lineage: Lineage,
  ): MaybePromise<CdnTerms | undefined> {
    const { bornAt } = page.snapshot
    const files = filesOf([...stamps, ...lineage.stamps]).map(
      ([, , path, stamp]): FileStamp => [path, stamp],
    )
    const paths = files.map(([path]) => path)
    const terms = { ...this.termsOf(page, lineage, paths), ...(files.length > 0 && { files }) }
    if (!this.edge.files.follow(files, bornAt + this.cdnDuration)) return undefined
    const parents = lineage.tags.filter(isDataTag)
    if (parents.length === 0) return terms
    // A parent that changed before its marker stood was not purged, so they are checked once more.
    return andThen(this.edge.markers.mark(parents, bornAt + (terms.limit ?? 0)), (areMarked) =>
      andThen(areMarked && this.edge.host.dependencies.areCurrent(stamps), (areCurrent) =>
        areCurrent ? terms : undefined,
      ),
    )
  }

  private isShareable({ snapshot, approval }: Approved): boolean {
    const { lookup } = this
    const { context } = lookup
    if (limitOfCalls(context.state.directives, snapshot.bornAt) === 0) return false
    const announced = [
      ...fieldNames(context.head.getHeader('vary')),
      ...fieldNames(clientPolicyOf(context, snapshot.bornAt).vary as string[]),
    ]
    return isToldApart(lookup, joinRules(lookup.rule, approval.rule ?? NO_VARY), announced)
  }

  private termsOf(page: Approved, lineage: Lineage, paths: readonly string[]): CdnTerms {
    const { policy, state } = this.lookup.context
    const { lifetime, initialAge } = page.approval.terms
    const { bornAt } = page.snapshot
    const ofParents = lineage.tags.filter((tag) => !isFactoryTag(tag))
    // A parent's expiry invalidates nothing, and its marker has to end some time.
    const byParents =
      ofParents.length > 0
        ? Math.min(lineage.expiresAt - bornAt, lifetime + this.cdnDuration)
        : undefined
    const limit = least(
      limitOfCalls(state.directives, bornAt),
      slidingLimit(policy, state.directives, bornAt),
      byParents,
    )
    return {
      tags: [...new Set([...page.tags, ...ofParents, ...paths.map(fileTag)].map(cdnTag))],
      limit: limit === undefined ? undefined : limit + initialAge,
    }
  }

  /** A handler may still add a tag or an expiry after it has sent the whole page. */
  private keepsPromise(terms: CdnTerms | undefined): boolean {
    if (!this.promise) return true
    const told = this.promise.terms
    const tags = new Set(told.tags)
    const lifetimeBy = ({ limit }: CdnTerms): number => least(limit, this.cdnDuration) as number
    return (
      terms !== undefined &&
      lifetimeBy(terms) >= lifetimeBy(told) &&
      terms.tags.every((tag) => tags.has(tag))
    )
  }

  private withdraw(): void {
    if (this.promise) this.edge.purges.add(this.promise.urlTags)
    this.promise = undefined
  }
}

function filesOf<Each extends Dependency | Stamped>(dependencies: readonly Each[]): Each[] {
  return dependencies.filter(([kind]) => kind === 'file')
}
