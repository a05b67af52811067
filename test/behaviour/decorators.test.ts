import 'reflect-metadata'
import { execFile } from 'node:child_process'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { beforeAll, describe, expect, test } from 'vitest'
import { eachFramework, type Native } from '../support/site.js'

const local = (path: string) => fileURLToPath(new URL(path, import.meta.url))

async function compile(flags: string[]): Promise<string> {
  const out = await mkdtemp(join(tmpdir(), 'decorators-'))
  try {
    await promisify(execFile)(process.execPath, [
      local('../../node_modules/typescript/bin/tsc'),
      local('../support/controller.mts'),
      ...['--ignoreConfig', '--noCheck', '--target', 'es2022', '--outDir', out, ...flags],
    ])
    return await readFile(join(out, 'controller.mjs'), 'utf8')
  } finally {
    await rm(out, { recursive: true })
  }
}

describe.each([
  { kind: 'standard', flags: [], helper: '__esDecorate(' },
  { kind: 'legacy', flags: ['--experimentalDecorators'], helper: '__decorate(' },
])('$kind decorators', ({ flags, helper }) => {
  let defineController: Native
  let defineGuarded: Native

  beforeAll(async () => {
    const code = await compile(flags)
    expect(code).toContain(helper)
    const url = `data:text/javascript;base64,${Buffer.from(code).toString('base64')}`
    ;({ defineController, defineGuarded } = await import(url))
  }, 60_000)

  eachFramework(
    (createSite, { family, name }) => {
      function answer(text: string, [first, second]: Native[]) {
        if (family === 'koa') first.body = text
        else second.send(text)
      }

      function reportSite() {
        const site = createSite({ profiles: { report: { duration: 60 } } })
        site.use('/live', site.cached({ duration: 60 }))
        const reports = defineController(site.cached, answer)
        for (const method of ['monthly', 'daily', 'live', 'throws', 'rejects']) {
          site.route('GET', `/${method}`, reports[method].bind(reports))
        }
        return site
      }

      test('cache a method by profile and keep its `this`', async () => {
        const site = reportSite()
        expect((await site.get('/monthly')).text).toBe('report 1')
        expect(await site.get('/monthly')).toMatchObject({
          text: 'report 1',
          cacheStatus: 'hit; ttl=60',
        })
      })

      test('cache an async method by its own options', async () => {
        const site = reportSite()
        const texts = await site.texts('/daily?day=1', '/daily?day=1&x=2', '/daily?day=2')
        expect(texts).toEqual(['report 1', 'report 1', 'report 2'])
        site.advance(5)
        expect((await site.get('/daily?day=1')).text).toBe('report 3')
      })

      test('opt a method out', async () => {
        expect(await reportSite().texts('/live', '/live')).toEqual(['report 1', 'report 2'])
      })

      // Express 4 does not look at the promise of any handler, decorated or not.
      const failures = name === 'Express 4' ? ['throws'] : ['throws', 'rejects']

      test.each(failures)('leave a method that %s to the framework', async (method) => {
        expect((await reportSite().get(`/${method}`)).status).toBe(500)
      })

      test.each(['above', 'below'])('keep what a decorator %s them puts on a method', (place) => {
        const method = defineGuarded(createSite().cached)[place]
        expect(Reflect.getOwnMetadata('guards', method)).toEqual(['admin'])
        expect(method.roles).toEqual(['admin'])
        expect(method[Symbol.for('audited')]).toBe(true)
        expect(method.name).toBe(place)
      })

      test('pass on every argument', async () => {
        const site = createSite()
        const accounts = defineGuarded(site.cached)
        site.route('GET', '/', (a: Native, b: Native) => accounts.echo(a, b, 'c', 'd'))
        expect((await site.get('/')).text).toBe('c,d')
      })

      test.each([[[]], [['7']], [[null, null]], [[{ id: 7 }, {}]]])(
        'refuse a call with %j for the request',
        (args) => {
          const reports = defineController(
            createSite({ profiles: { report: { duration: 60 } } }).cached,
            answer,
          )
          expect(() => reports.monthly(...args)).toThrow(
            expect.objectContaining({
              name: 'OutputCacheError',
              message: expect.stringMatching(/cached\.route.*"monthly".*\((req, res|ctx)\)/),
            }),
          )
          expect(reports.runs).toBe(0)
        },
      )

      test('reject an unknown profile when the class is defined', () => {
        expect(() => defineController(createSite().cached, answer)).toThrow(
          expect.objectContaining({ code: 'ERR_OUTPUT_CACHE_UNKNOWN_PROFILE' }),
        )
      })
    },
    'express',
    'koa',
  )
})
