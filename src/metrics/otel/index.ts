import { type MeterProvider, metrics } from '@opentelemetry/api'
import type { OutputCache } from '../../cache.js'
import { type Check, invalid, object } from '../../options/check.js'
import { adapterApiOf } from '../../output/adapter-api.js'
import { Collector } from '../collector.js'
import { instrumentsOf } from './instruments.js'
import { spanTracer } from './spans.js'

/** The options of `openTelemetry`. */
export interface OpenTelemetryOptions {
  /** Where the metrics go. Default: the global provider at the time of the call. */
  meterProvider?: MeterProvider | undefined
}

const provider: Check<MeterProvider> = (value, path) =>
  typeof (value as Partial<MeterProvider> | null)?.getMeter === 'function'
    ? (value as MeterProvider)
    : invalid(path, value, 'an OpenTelemetry MeterProvider')

const checkOptions = object({ meterProvider: provider })

/**
 * Records the `output_cache.*` metrics, and sets `output_cache.result` and `output_cache.reason` on
 * each request's active span. Call it once the SDK has started. Caches on one provider add up, and a
 * second call for a cache changes nothing.
 *
 * @example
 * import { openTelemetry } from 'http-output-cache/otel'
 *
 * openTelemetry(cache)
 */
export function openTelemetry(cache: OutputCache<never>, options: OpenTelemetryOptions = {}): void {
  const { services } = adapterApiOf(cache)
  const { meterProvider = metrics.getMeterProvider() } = checkOptions(options, '')
  Collector.of(() => meterProvider, instrumentsOf(meterProvider)).add(services)
  services.observer.tracer ??= spanTracer(services.observer.report)
}
