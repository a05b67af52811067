import { Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ExpressAdapter } from '@nestjs/platform-express'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { OUTPUT_CACHE, OutputCacheModule } from 'http-output-cache/nest'
import { expect, onTestFinished } from 'vitest'
import { type RequestHeaders, send } from '../support/client.js'
import type { Native } from '../support/framework.js'

export const PLATFORMS = ['Express', 'Fastify'] as const
export const QUIET = { logger: false, abortOnError: false, forceCloseConnections: true } as const

/** Starts an app of one module. `prepare` gets it before it listens. */
export async function start(
  platform: string,
  metadata: Native,
  prepare?: (app: Native) => unknown,
) {
  const clock = { now: Date.now() }
  @Module({ imports: [OutputCacheModule.forRoot({ now: () => clock.now })], ...metadata })
  class App {}
  const adapter = platform === 'Express' ? new ExpressAdapter() : new FastifyAdapter()
  const app = await NestFactory.create(App, adapter, QUIET)
  const cache = app.get(OUTPUT_CACHE)
  const errors: unknown[] = []
  cache.on('error', (error: unknown) => errors.push(error))
  onTestFinished(async () => {
    await app.close()
    expect(errors).toEqual([])
  })
  await prepare?.(app)
  await app.listen(0, '127.0.0.1')
  const port = Promise.resolve(app.getHttpServer().address().port)
  const get = (path: string, headers: RequestHeaders = {}, method = 'GET') =>
    send(port, path, { headers, method })
  async function texts(path: string, ...asks: RequestHeaders[]) {
    const all: string[] = []
    for (const headers of asks) all.push((await get(path, headers)).text)
    return all
  }
  return { app, cache, clock, get, texts }
}

/** An interceptor that pipes the handler's values through `operator`. */
export const piping = (operator: (request: Native, response: Native) => Native) => ({
  intercept: (context: Native, next: Native) =>
    next.handle().pipe(operator(context.getArgByIndex(0), context.getArgByIndex(1))),
})
