import 'reflect-metadata'
import type { RequestListener } from 'node:http'
import { Controller, type DynamicModule, Get, Param, UseInterceptors } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ExpressAdapter } from '@nestjs/platform-express'
import compression from 'compression'
import cors from 'cors'
import express, { type Express } from 'express'
import helmet from 'helmet'
import { pathOf, ROUTE } from '../workloads.js'
import { type App, SECONDS, type Site } from './site.js'

async function appWith(
  site: Site,
  cache: DynamicModule,
  cached: MethodDecorator,
): Promise<Express> {
  @Controller()
  class Products {
    @Get(ROUTE)
    @cached
    show(@Param('id') id: string): string {
      return site.render(pathOf(id))
    }
  }

  const platform = express().use(helmet(), cors())
  if (site.compresses) platform.use(compression())
  const root = { module: class Shop {}, imports: [cache], controllers: [Products] }
  const app = await NestFactory.create(root, new ExpressAdapter(platform), { logger: ['error'] })
  await app.init()
  return platform
}

export const ours: App = async (site) => {
  const { Cached, OutputCacheModule } = await import('http-output-cache/nest')
  const cache = await site.createCache()
  return appWith(site, OutputCacheModule.forRoot({ cache }), Cached(site.policy))
}

/** The interceptor keeps what the handler returned, which Express would hash again on each hit. */
export const interceptor: App = async (site): Promise<RequestListener> => {
  const { CacheInterceptor, CacheModule } = await import('@nestjs/cache-manager')
  const cache = CacheModule.register({ ttl: SECONDS * 1000 })
  return (await appWith(site, cache, UseInterceptors(CacheInterceptor))).set('etag', false)
}
