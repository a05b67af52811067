/** A file of its own, since the instrumentations patch modules as these are first loaded. */
import { createRequire } from 'node:module'
import { SpanKind } from '@opentelemetry/api'
import { ExpressInstrumentation } from '@opentelemetry/instrumentation-express'
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http'
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node'
import { expressCache } from 'http-output-cache/express'
import { openTelemetry } from 'http-output-cache/otel'
import request from 'supertest'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createOutputCache } from '../../src/index.js'

test("the server span has the result and reason under OpenTelemetry's own instrumentations", async () => {
  const exporter = new InMemorySpanExporter()
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
  const instrumentations = [new HttpInstrumentation(), new ExpressInstrumentation()]
  const require = createRequire(import.meta.url)
  require('node:http')
  const cache = createOutputCache()
  onTestFinished(() => {
    for (const each of instrumentations) each.disable()
    return cache.close()
  })
  openTelemetry(cache)
  const app = require('express')()
  app.use(expressCache(cache)({ duration: 60 }))
  app.get('/', (_req, res) => res.send('page'))
  app.get('/login', (_req, res) => setImmediate(() => res.cookie('sid', '1').send('welcome')))

  const get = (path) => request(app).get(path).set('Host', 'shop.test')
  await get('/')
  await get('/')
  await get('/').set('Cookie', 'sid=1')
  await get('/login')
  const marks = (isWanted) =>
    exporter
      .getFinishedSpans()
      .filter(isWanted)
      .map(({ attributes }) => [
        attributes['output_cache.result'],
        attributes['output_cache.reason'],
      ])
  await vi.waitFor(() =>
    expect(marks(({ kind }) => kind === SpanKind.SERVER)).toEqual([
      ['miss', undefined],
      ['hit', undefined],
      ['bypass', 'cookie'],
      ['miss', 'set-cookie'],
    ]),
  )
  const ofMiddleware = marks(({ attributes }) => attributes['express.type'] === 'middleware')
  expect(ofMiddleware.map(([result]) => result)).toEqual(['miss', 'hit', 'bypass', 'miss'])
})
