import type { AdapterApi, Entrance } from '../adapter-api.js'
import type { ResponseControls } from '../api/controls.js'

/** `AdapterApi.mount`, with a warning where the route has `early`, which needs Node's response. */
export function mountOnFetch(api: AdapterApi, options: unknown): Entrance {
  const enter = api.mount(options)
  let hasWarned = false
  const warn = (): void => {
    hasWarned = true
    process.emitWarning(
      'The option "early" has no effect under fetchCache() or honoCache(). The route is cached, ' +
        'and its hits pass through the middleware before it. Set "early: false" on the route.',
      { type: 'OutputCacheWarning', code: 'OUTPUT_CACHE_EARLY' },
    )
  }
  if ((options as { early?: boolean } | undefined)?.early) warn()
  // A profile can be replaced, and an outer route hands its options down.
  return (exchange) => {
    const decision = enter(exchange)
    if (hasWarned || !api.services.settings.profiles.hasEarly) return decision
    if ((exchange.holder.outputCache as ResponseControls | undefined)?.context.policy.early) warn()
    return decision
  }
}
