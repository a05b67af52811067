import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Controller, Get, Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import type { OutputCache } from 'http-output-cache'
import {
  Cached,
  InjectOutputCache,
  type NestRouteOptions,
  OUTPUT_CACHE,
  OutputCacheModule,
  type OutputCacheModuleAsyncOptions,
  type OutputCacheModuleOptions,
  type OutputCacheOptionsFactory,
} from 'http-output-cache/nest'

class Settings implements OutputCacheOptionsFactory {
  createOutputCacheOptions(): OutputCacheModuleOptions {
    return { profiles: { page: { duration: 60 } } }
  }
}

@Controller()
class Pages {
  private runs = 0

  constructor(@InjectOutputCache() readonly cache: OutputCache) {}

  @Get()
  @Cached('page' satisfies NestRouteOptions)
  show(): string {
    return String(++this.runs)
  }
}

const options: OutputCacheModuleAsyncOptions = { useClass: Settings }

@Module({ imports: [OutputCacheModule.forRootAsync(options)], controllers: [Pages] })
class App {}

test('OutputCacheModule', async (t) => {
  const app = await NestFactory.create(App, { logger: ['error'], forceCloseConnections: true })
  t.after(() => app.close())
  await app.listen(0, '127.0.0.1')
  const ask = async () => (await fetch(await app.getUrl())).text()
  assert.deepEqual([await ask(), await ask()], ['1', '1'])
  assert.equal(app.get(Pages).cache, app.get(OUTPUT_CACHE))
})
