import { Controller, Get, Injectable, Module } from '@nestjs/common'
import { ExternalContextCreator, NestFactory } from '@nestjs/core'
import { createOutputCache, memoryStore } from 'http-output-cache'
import { Cached, InjectOutputCache, OutputCacheModule } from 'http-output-cache/nest'
import { expect, test, vi } from 'vitest'
import { QUIET, start } from './support.js'

const PROFILES = { profiles: { page: { duration: 60 } } }

function pagesWith(own, scope?) {
  @Controller()
  class Pages {
    runs = 0
    @Get() @Cached(own) show() {
      return `run ${++this.runs}`
    }
  }
  if (scope) Cached(scope)(Pages)
  return Pages
}

@Injectable()
class Settings {
  createOutputCacheOptions = async () => PROFILES
}
@Module({ providers: [Settings], exports: [Settings] })
class SettingsModule {}

test.each([
  ['useFactory', { inject: [Settings], useFactory: (each) => each.createOutputCacheOptions() }],
  ['useClass', { useClass: Settings }],
  ['useExisting', { useExisting: Settings }],
])('forRootAsync with %s gives every module the cache', async (_name, options) => {
  @Injectable()
  class Editor {
    constructor(@InjectOutputCache() readonly cache) {}
  }
  @Module({ controllers: [pagesWith('page')], providers: [Editor] })
  class Feature {}
  const imports = [
    Feature,
    OutputCacheModule.forRootAsync({ imports: [SettingsModule], ...options }),
  ]
  const { app, texts } = await start('Express', { imports })
  expect(await texts('/', {}, {})).toEqual(['run 1', 'run 1'])
  await app.get(Editor).cache.invalidatePath('/')
  expect(await texts('/', {})).toEqual(['run 2'])
})

test('two apps with one controller each use their own cache', async () => {
  const controllers = [pagesWith({ duration: 60 })]
  const [one, two] = [
    await start('Express', { controllers }),
    await start('Fastify', { controllers }),
  ]
  await one.texts('/', {}, {}, {})
  await two.texts('/', {}, {})
  expect([one.cache.stats().hits, two.cache.stats().hits]).toEqual([2, 1])
})

test.each([true, false])('the module closes the cache only if it made it: %s', async (makes) => {
  const close = vi.fn()
  const options = { layers: [Object.assign(memoryStore(), { close })] }
  @Module({
    imports: [OutputCacheModule.forRoot(makes ? options : { cache: createOutputCache(options) })],
  })
  class Worker {}
  await (await NestFactory.createApplicationContext(Worker, QUIET)).close()
  expect(close).toHaveBeenCalledTimes(makes ? 1 : 0)
})

test.each([
  [[{}], pagesWith('page'), /Pages\.show.*"page"/],
  [[{}], pagesWith({ duraton: 1 }), /Pages\.show.*duration/],
  [[{}], pagesWith({}, { id: 'all' }), /on Pages:.*one route/],
  [[{ maxBodyBytes: 'much' }], pagesWith({}), /maxBodyBytes/],
  [[{ cache: undefined }], pagesWith({}), /createOutputCache/],
  [[{ cache: createOutputCache(), ...PROFILES }], pagesWith({}), /"profiles" cannot/],
  [[], pagesWith({}), /OutputCacheModule\.forRoot/],
])('bad configuration fails at start: %#', async (options, Pages, message) => {
  const imports = options.map((each) => OutputCacheModule.forRoot(each))
  await expect(start('Express', { imports, controllers: [Pages] })).rejects.toThrow(message)
})

test('forRootAsync needs a source of options', () => {
  expect(() => OutputCacheModule.forRootAsync({})).toThrow(/useFactory/)
})

test('a call that is not HTTP is left alone', async () => {
  const Pages = pagesWith({ duration: 60 })
  const { app } = await start('Express', { controllers: [Pages] })
  const pages = app.get(Pages)
  const call = app
    .get(ExternalContextCreator)
    .create(pages, pages.show, 'show', undefined, undefined, undefined, undefined, undefined, 'rpc')
  expect([await call('data', null), await call('data', null)]).toEqual(['run 1', 'run 2'])
})
