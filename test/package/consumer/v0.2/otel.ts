import assert from 'node:assert/strict'
import { test } from 'node:test'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { type OpenTelemetryOptions, openTelemetry } from 'http-output-cache/otel'
import { site } from '../v0.1/site.js'

class Reader extends MetricReader {
  protected async onForceFlush(): Promise<void> {}
  protected async onShutdown(): Promise<void> {}
}

test('openTelemetry', async () => {
  const reader = new Reader()
  const options: OpenTelemetryOptions = { meterProvider: new MeterProvider({ readers: [reader] }) }
  const { cache, answers } = site({ duration: 60 })
  openTelemetry(cache)
  openTelemetry(cache, options)
  assert.equal(await answers('/', '/', '/'), '111')
  const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics
  const requests = scope?.metrics.find(
    ({ descriptor }) => descriptor.name === 'output_cache.requests',
  )
  assert.deepEqual(
    requests?.dataPoints.map(({ attributes, value }) => `${attributes.outcome} ${value}`),
    ['miss 1', 'hit 2'],
  )
})
