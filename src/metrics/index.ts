import { type Registry, type RegistryContentType, register } from 'prom-client'
import type { OutputCache } from '../cache.js'
import { invalid } from '../options/check.js'
import { adapterApiOf } from '../output/adapter-api.js'
import { collectorOf } from './prometheus.js'

/**
 * Registers the `output_cache_*` metrics, by default in prom-client's global registry. They count
 * from this call on. Caches on one registry add up, and a second call for a cache changes nothing.
 *
 * @example
 * import { register } from 'prom-client'
 *
 * prometheusMetrics(cache)
 * app.get('/metrics', async (_req, res) => {
 *   res.type(register.contentType).send(await register.metrics())
 * })
 */
export function prometheusMetrics(
  cache: OutputCache<never>,
  registry: Registry<RegistryContentType> = register,
): void {
  const { services } = adapterApiOf(cache)
  if (typeof registry?.getSingleMetric !== 'function') {
    invalid('registry', registry, 'a prom-client Registry')
  }
  collectorOf(registry as Registry).add(services)
}
