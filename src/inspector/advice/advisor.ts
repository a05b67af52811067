import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { ServerResponse } from 'node:http'
import type { Cause } from '../../observe/observer.js'
import { type RouteLabels, RouteTable } from '../../observe/route-table.js'
import type { Entry } from '../../output/entry/entry.js'
import { guard } from '../../output/faults.js'
import { resourceKey } from '../../output/key/key.js'
import type { Compared, Probe, StoredPage } from '../../output/probe.js'
import type { CacheContext, RequestState } from '../../output/request/context.js'
import type { CacheServices } from '../../output/services.js'
import type { Policy } from '../../policy/policy.js'
import { CookieCosts } from './cookies.js'
import { idOf, inputsOf } from './inputs.js'
import { type Difference, Mismatches, Sampler } from './mismatches.js'
import { Places } from './places.js'
import { Tally } from './tally.js'
import { KeyRecord, Variants } from './variants.js'

const RESPONSE_FINISH = 'http.server.response.finish'
const MAX_ROUTE_COOKIES = 32

/** What has been learnt of one route. */
export class RouteRecord {
  readonly places: Places = new Places()
  readonly key: KeyRecord = new KeyRecord()
  readonly cookies: Tally = new Tally(MAX_ROUTE_COOKIES)
  readonly mismatches: Mismatches = new Mismatches()
  /** That of its latest stored page. */
  policy: Policy | undefined
  isDry = false
  requests = 0
  dryHits = 0

  constructor(readonly labels: RouteLabels) {}
}

/** Learns from a cache's renders what its keys hold and what that costs. */
export class Advisor implements Probe<CacheContext> {
  readonly routes: RouteTable<RouteRecord> = new RouteTable((labels) => new RouteRecord(labels))
  readonly cookies: CookieCosts
  private readonly variants = new Variants()
  private readonly sampler = new Sampler()
  /** By request, since middleware may read before the router has chosen the page's route. */
  private readonly reads = new WeakMap<RequestState, Map<string, string | undefined>>()

  /** The inspectors of one cache share one. */
  static of(services: CacheServices): Advisor {
    services.probe ??= new Advisor(services)
    return services.probe as Advisor
  }

  private constructor(private readonly services: CacheServices) {
    const { observer, settings } = services
    this.cookies = new CookieCosts(settings)
    observer.watch('miss', (miss) => this.routes.rowOf(miss).requests++)
    observer.watch('bypass', (bypass) => {
      const route = this.routes.rowOf(bypass)
      route.requests++
      if (bypass.reason !== 'dry-run') return
      route.isDry = true
      route.dryHits++
    })
    observer.watch('refuse', ({ reason, name }) => {
      if (reason === 'set-cookie') this.cookies.noteSet(`${name}=`)
    })
    watchSetCookies(new WeakRef(services), new WeakRef(this.cookies))
  }

  read(context: CacheContext, kind: 'header' | 'cookie', name: string): (() => void) | undefined {
    const id = idOf({ kind, name })
    let confirm: (() => string | undefined) | undefined
    guard(this.services, () => {
      confirm = this.routeOf(context).places.locate(id)
    })
    return () =>
      guard(this.services, () => {
        const places = this.reads.get(context.state) ?? new Map<string, string | undefined>()
        this.reads.set(context.state, places.set(id, places.get(id) ?? confirm?.()))
      })
  }

  passed(context: CacheContext, { reason }: Cause): void {
    guard(this.services, () => {
      this.cookies.noteSet(context.head.getHeader('set-cookie'))
      if (reason === 'cookie') this.countCookies(context)
    })
  }

  stored(context: CacheContext, page: StoredPage): void {
    guard(this.services, () => {
      const { policy, services } = context
      const route = this.routeOf(context)
      route.policy = policy
      route.isDry = policy.dryRun
      const inputs = inputsOf(context, page)
      this.variants.add(
        route.key,
        resourceKey(context),
        inputs,
        page.entry,
        services.settings.now(),
      )
      for (const [id, place] of this.reads.get(context.state) ?? []) {
        const input = route.key.inputs.get(id)
        if (input) input.place ??= place
      }
      if (policy.credentials === 'vary' && context.credential?.reason === 'cookie')
        this.countCookies(context)
      if (policy.dryRun) this.sampler.noteStored(context, page.entry)
    })
  }

  mismatched(context: CacheContext, difference: Difference, stored: Entry, own: Compared): void {
    guard(this.services, () =>
      this.routeOf(context).mismatches.add(difference, this.services.settings.now(), () =>
        this.sampler.sample(context, difference, stored, own),
      ),
    )
  }

  private countCookies(context: CacheContext): void {
    const { cookies } = this.routeOf(context)
    for (const name of this.cookies.count(context)) cookies.add(name)
  }

  private routeOf(context: CacheContext): RouteRecord {
    return this.routes.rowOf(context.describe())
  }
}

/**
 * An app sets its session cookie on a route that has no `cached()`, so this looks at every response
 * of the process. The channel holds no cache, and the first response after a cache's end unsubscribes.
 */
function watchSetCookies(services: WeakRef<CacheServices>, cookies: WeakRef<CookieCosts>): void {
  const listener = (message: unknown): void => {
    const header = (message as { response: ServerResponse }).response.getHeader('set-cookie')
    if (services.deref()?.closed === false) cookies.deref()?.noteSet(header)
    // Not now: Node is going through the channel's subscribers.
    else queueMicrotask(() => unsubscribe(RESPONSE_FINISH, listener))
  }
  subscribe(RESPONSE_FINISH, listener)
}
