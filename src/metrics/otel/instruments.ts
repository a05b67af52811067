import type { MeterProvider, MetricOptions } from '@opentelemetry/api'
import type { Instruments } from '../collector.js'
import type { Definition } from '../definitions.js'

const PREFIX = 'output_cache.'

const optionsOf = ({ help, unit }: Definition): MetricOptions => ({ description: help, unit })

export function instrumentsOf(provider: MeterProvider): Instruments {
  const meter = provider.getMeter('http-output-cache')
  return {
    counter(name, definition) {
      const counter = meter.createCounter(PREFIX + name, optionsOf(definition))
      return (labels, value = 1) => counter.add(value, labels)
    },
    histogram(name, definition) {
      const advice = { explicitBucketBoundaries: [...definition.buckets] }
      const histogram = meter.createHistogram(PREFIX + name, { ...optionsOf(definition), advice })
      return (labels, value) => histogram.record(value, labels)
    },
    gauge(name, definition, read) {
      meter.createObservableGauge(PREFIX + name, optionsOf(definition)).addCallback((gauge) => {
        for (const [layer, value] of read()) gauge.observe(value, { layer })
      })
    },
  }
}
