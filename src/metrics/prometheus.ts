import { Counter, Gauge, Histogram, type Registry } from 'prom-client'
import { Collector, type Instruments } from './collector.js'

const PREFIX = 'output_cache_'

export function collectorOf(registry: Registry): Collector {
  // A metric holds the collector, so that `registry.clear()` takes it along.
  const holder = (): object | undefined => registry.getSingleMetric(`${PREFIX}requests_total`)
  return Collector.of(holder, instrumentsOf(registry))
}

function instrumentsOf(registry: Registry): Instruments {
  const registers = [registry]
  return {
    counter(name, { help, labels: labelNames }) {
      const counter = new Counter({ name: `${PREFIX}${name}_total`, help, labelNames, registers })
      return (labels, value = 1) => counter.inc(labels, value)
    },
    histogram(name, { help, labels: labelNames, buckets }) {
      const options = { name: PREFIX + name, help, labelNames, buckets: [...buckets], registers }
      const histogram = new Histogram(options)
      return (labels, value) => histogram.observe(labels, value)
    },
    gauge(name, { help, labels: labelNames }, read) {
      new Gauge({
        name: PREFIX + name,
        help,
        labelNames,
        registers,
        collect() {
          this.reset()
          for (const [layer, value] of read()) this.set({ layer }, value)
        },
      })
    },
  }
}
