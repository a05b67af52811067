import { Readable } from 'node:stream'
import {
  ClassSerializerInterceptor,
  Controller,
  ForbiddenException,
  Get,
  Header,
  Headers,
  HttpCode,
  NotFoundException,
  Redirect,
  Render,
  Res,
  Scope,
  Sse,
  StreamableFile,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common'
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core'
import { Exclude } from 'class-transformer'
import { Cached } from 'http-output-cache/nest'
import { catchError, defaultIfEmpty, map, of, retry, takeUntil, tap } from 'rxjs'
import { describe, expect, test } from 'vitest'
import { gate } from '../support/gate.js'
import { PLATFORMS, piping, start } from './support.js'

const MINUTE = { duration: 60 }

describe.each(PLATFORMS)('on %s', (platform) => {
  /** An app with one cached route at `/`. The last decorator stands nearest to the method. */
  async function page(handler, decorators = [Cached(MINUTE)], metadata = {}, prepare?) {
    const count = { runs: 0 }
    @Controller()
    class Pages {
      @Get()
      show(@Headers() headers, @Res({ passthrough: true }) response) {
        return handler(++count.runs, headers, response)
      }
    }
    const descriptor = Object.getOwnPropertyDescriptor(Pages.prototype, 'show')
    Reflect.decorate(decorators, Pages.prototype, 'show', descriptor)
    const site = await start(platform, { controllers: [Pages], ...metadata }, prepare)
    return Object.assign(count, site)
  }
  const counted = (run) => `run ${run}`

  test("a method's options build on its controller's, and subclasses have their own pages", async () => {
    @Cached({ duration: 60, varyByHeader: 'x-a' })
    class Base {
      runs = 0
      @Get('all') all() {
        return `${this.constructor.name} ${++this.runs}`
      }
      @Get('short') @Cached({ duration: 5 }) short() {}
      @Get('off') @Cached(false) off() {}
      @Sse('events') events() {
        return of({ data: 'one' })
      }
    }
    @Controller({ host: 'a.example' })
    class A extends Base {}
    @Controller({ path: 'b', scope: Scope.REQUEST })
    class B extends Base {}
    const { get, texts } = await start(platform, { controllers: [A, B] })
    const a = { host: 'a.example' }
    expect(await texts('/all', a, a)).toEqual(['A 1', 'A 1'])
    await get('/b/all')
    expect(await get('/b/all')).toMatchObject({ text: 'B 1', hit: true })
    expect(await get('/b/short')).toMatchObject({
      vary: ['x-a'],
      headers: { 'cache-control': 'public, max-age=5' },
    })
    expect((await get('/b/off')).detail).toBe('disabled')
    expect((await get('/b/events')).text).toContain('data: one')
  })

  test('every guard runs before a hit, and the user that one sets goes around the cache', async () => {
    const guard = (name) => ({
      canActivate(context) {
        const request = context.switchToHttp().getRequest()
        request.user = request.headers['x-name']
        return request.headers['x-deny'] !== name
      },
    })
    const site = await page(
      counted,
      [UseGuards(guard('above')), Cached(MINUTE), UseGuards(guard('below'))],
      { providers: [{ provide: APP_GUARD, useValue: guard('global') }] },
    )
    expect(await site.texts('/', {}, {}, { 'x-name': 'ann' })).toEqual(['run 1', 'run 1', 'run 2'])
    for (const name of ['above', 'below', 'global'])
      expect((await site.get('/', { 'x-deny': name })).status).toBe(403)
  })

  test('every interceptor runs on a hit, sees the value, and sets its own headers', async () => {
    const seen: unknown[] = []
    const named = (name) =>
      piping((request, response) => {
        response.header(`x-${name}-in`, request.url)
        return tap((value) => response.header(`x-${name}-out`, String(seen.push(value))))
      })
    const site = await page(
      (run) => ({ run }),
      [UseInterceptors(named('above')), Cached(MINUTE), UseInterceptors(named('below'))],
      { providers: [{ provide: APP_INTERCEPTOR, useValue: named('module') }] },
      (app) => app.useGlobalInterceptors(named('global')),
    )
    await site.get('/')
    expect(await site.get('/')).toMatchObject({
      ...{ hit: true, text: '{"run":1}' },
      headers: { 'x-above-in': '/', 'x-above-out': '5', 'x-module-out': '8' },
    })
    expect(seen).toEqual(Array(8).fill({ run: 1 }))
  })

  test('a hit is what ClassSerializerInterceptor and an envelope made of the miss', async () => {
    class User {
      name = 'ann'
      @Exclude() password = 'secret'
    }
    const providers = [
      { provide: APP_INTERCEPTOR, useValue: piping(() => map((data) => ({ data }))) },
      { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
    ]
    const site = await page(() => new User(), undefined, { providers })
    expect(await site.texts('/', {}, {})).toEqual(Array(2).fill('{"data":{"name":"ann"}}'))
    expect(site.runs).toBe(1)
  })

  test('an interceptor that reshapes the value cannot spoil a hit, and can refuse one', async () => {
    let id = 0
    const unwrap = piping((request, response) =>
      map((value) => {
        if (request.headers['x-request-id']) throw new ForbiddenException()
        response.header('x-total', String(value.total)).header('x-trace-id', String(++id))
        return value.items
      }),
    )
    const site = await page(
      () => ({ total: 9, items: [1] }),
      [Cached(MINUTE), UseInterceptors(unwrap)],
    )
    await site.get('/')
    expect(await site.get('/')).toMatchObject({
      ...{ hit: true, text: '[1]' },
      headers: { 'x-total': '9', 'x-trace-id': '2' },
    })
    expect((await site.get('/', { 'x-request-id': '1' })).status).toBe(403)
  })

  describe('where interceptors see the page in place of the value', () => {
    const envelope = piping(() => map((data) => ({ data })))
    const copy = piping(() => map((value) => ({ ...value })))
    const stamp = piping((request, response) =>
      tap(() => response.header('x-after', request.headers['x-request-id'])),
    )
    async function second(value, ...interceptors) {
      const site = await page(value, [Cached(MINUTE), UseInterceptors(...interceptors)])
      await site.get('/', { 'x-request-id': 'ann' })
      return site.get('/', { 'x-request-id': 'bob' })
    }
    const around = { 'cache-status': 'OutputCache; fwd=bypass; detail=interceptor' }

    test.each([
      ['outside an envelope', [stamp, envelope], true],
      ['inside an envelope', [envelope, stamp], true],
      ['inside a serializer', [copy, stamp], true],
      ['outside a serializer', [stamp, copy], false],
    ])('a header set %s is that of its own request', async (_, interceptors, hit) => {
      expect(await second(() => ({ a: 1 }), ...interceptors)).toMatchObject({
        hit,
        headers: { 'x-after': 'bob', ...(hit ? {} : around) },
      })
    })

    test('a 404 for a member that only the value has is not the answer', async () => {
      const unwrap = piping(() =>
        map(({ item }) => {
          if (!item) throw new NotFoundException()
          return item
        }),
      )
      expect(await second(() => ({ item: { a: 1 } }), unwrap)).toMatchObject({
        ...{ status: 200, text: '{"a":1}' },
        headers: around,
      })
    })

    test('a header keeps the value of a member that was deleted in place', async () => {
      const move = piping((_request, response) =>
        tap((value) => {
          response.header('x-total', value.total)
          delete value.total
        }),
      )
      expect(await second(() => ({ total: 9, a: 1 }), move)).toMatchObject({
        ...{ hit: true, text: '{"a":1}' },
        headers: { 'x-total': '9' },
      })
    })

    test('a header that is made of a Date is not lost', async () => {
      const date = piping((_request, response) =>
        tap(({ at }) => response.header('x-year', String(at.getUTCFullYear()))),
      )
      expect((await second(() => ({ at: new Date(0) }), date)).headers['x-year']).toBe('1970')
    })
  })

  test('an interceptor that takes no value for a 404 lets the hit of a file or a template pass', async () => {
    const required = piping(() =>
      tap((value) => {
        if (value === undefined) throw new NotFoundException()
      }),
    )
    @Controller()
    @Cached(MINUTE)
    @UseInterceptors(required)
    class Pages {
      @Get('file') file() {
        return new StreamableFile(Buffer.from('tea'))
      }
      @Get('view') @Render('view') view() {
        return { title: 'tea' }
      }
    }
    const { get } = await start(platform, { controllers: [Pages] }, (app) => {
      const instance = app.getHttpAdapter().getInstance()
      if (platform === 'Express') instance.render = (_name, { title }, done) => done(null, title)
      else
        instance.decorateReply('view', function (_name, { title }) {
          return this.send(title)
        })
    })
    for (const path of ['/file', '/view']) {
      await get(path)
      expect(await get(path), path).toMatchObject({ status: 200, text: 'tea', hit: true })
    }
  })

  describe('is not stored:', () => {
    const failsOnce = (run) => (run === 1 ? Promise.reject(new NotFoundException()) : 'page')
    const answering = (status) =>
      UseFilters({ catch: (_error, host) => host.getArgByIndex(1).status(status).send('sorry') })
    const listed = Cached({ duration: 60, statuses: [200, 404] })

    test.each([200, 404])("a filter's answer with a %i", async (status) => {
      const site = await page(failsOnce, [listed, answering(status)])
      expect(await site.texts('/', {}, {}, {})).toEqual(['sorry', 'page', 'page'])
      expect(site.runs).toBe(2)
    })

    test("a filter's answer for a value that cannot be written", async () => {
      const site = await page((run) => (run === 1 ? { big: 1n } : 'page'), [listed, answering(200)])
      expect((await site.get('/')).text).not.toBe('page')
      expect((await site.get('/')).text).toBe('page')
    })

    test("an interceptor's fallback for an error", async () => {
      const fallback = piping(() => catchError(() => of('sorry')))
      const site = await page(failsOnce, [listed, UseInterceptors(fallback)])
      expect(await site.texts('/', {}, {})).toEqual(['sorry', 'page'])
    })

    test("an interceptor's fallback for a slow handler", async () => {
      const held = gate()
      const impatient = {
        intercept: (context, next) =>
          context.getArgByIndex(0).headers['x-request-id']
            ? next.handle().pipe(takeUntil(held.reached()), defaultIfEmpty('sorry'))
            : next.handle(),
      }
      const slowOnce = (run) => (run === 1 ? held.wait() : 'page')
      const site = await page(slowOnce, [listed, UseInterceptors(impatient)])
      expect(await site.texts('/', { 'x-request-id': '1' }, {})).toEqual(['sorry', 'page'])
    })

    test.each([true, false])(
      'a StreamableFile that breaks off, objectMode: %s',
      async (objectMode) => {
        async function* half() {
          yield 'half'
          await new Promise(setImmediate)
          throw new Error('broken')
        }
        const broken = () => new StreamableFile(Readable.from(half(), { objectMode }))
        const site = await page((run) => (run === 1 ? broken() : 'page'))
        await site.get('/').catch(() => {})
        expect((await site.get('/')).text).toBe('page')
      },
    )
  })

  // NestJS brings a Fastify whose `removeHeader` leaves Node's response alone.
  if (platform === 'Fastify')
    test("an onSend hook removes the handler's header from a hit too", async () => {
      const strip = async (_request, reply) => void reply.removeHeader('x-internal')
      const site = await page(
        (_run, _headers, reply) => reply.header('x-internal', 'yes') && 'page',
        undefined,
        {},
        (app) => void app.getHttpAdapter().getInstance().addHook('onSend', strip),
      )
      await site.get('/')
      const { hit, headers } = await site.get('/')
      expect([hit, headers['x-internal']]).toEqual([true, undefined])
    })

  test('an interceptor may try the handler again', async () => {
    const failsOnce = (run) => (run === 1 ? Promise.reject(new Error('once')) : 'page')
    const site = await page(failsOnce, [Cached(MINUTE), UseInterceptors(piping(() => retry(1)))])
    expect(await site.get('/')).toMatchObject({ status: 200, text: 'page' })
  })

  test('a stale page stands in for an exception', async () => {
    const failsLater = (run) => (run === 1 ? 'page' : Promise.reject(new Error('down')))
    const site = await page(failsLater, [Cached({ duration: 60, staleIfError: 60 })])
    await site.get('/')
    site.clock.now += 61_000
    expect(await site.get('/')).toMatchObject({ status: 200, text: 'page' })
    expect(site.runs).toBe(2)
  })

  describe.each([false, true])('with an interceptor: %s', (hasInterceptor) => {
    test('each way to answer gives a hit like its miss', async () => {
      @Controller()
      @Cached({ duration: 60, statuses: [200, 202, 204, 301] })
      class Pages {
        @Get('decorated') @HttpCode(202) @Header('Content-Type', 'text/csv') decorated() {
          return 'a,b'
        }
        @Get('empty') @HttpCode(204) empty() {}
        @Get('own') own(@Res() response) {
          setImmediate(() => response.header('x-own', 'yes').send('own'))
        }
        @Get('file') file() {
          return new StreamableFile(Buffer.from('file'), { disposition: 'attachment' })
        }
        @Get('moved') @Redirect('/file', 301) moved() {}
        @Get('view') @Render('view') view() {
          return { title: 'Tea' }
        }
        @Get('observable') observable() {
          return of('first', 'last')
        }
      }
      const render = ({ title }) => `<h1>${title}</h1>`
      const { get } = await start(platform, { controllers: [Pages] }, (app) => {
        const instance = app.getHttpAdapter().getInstance()
        if (hasInterceptor) app.useGlobalInterceptors(piping(() => tap()))
        if (platform === 'Express') {
          instance.render = (_name, values, done) => done(null, render(values))
          return
        }
        instance.decorateReply('view', function (_name, values) {
          return this.type('text/html').send(render(values))
        })
        if (hasInterceptor) instance.addHook('onSend', async () => {})
      })
      const expected = {
        decorated: [202, 'a,b'],
        empty: [204, ''],
        own: [200, 'own'],
        file: [200, 'file'],
        moved: [301, expect.any(String)],
        view: [200, '<h1>Tea</h1>'],
        observable: [200, 'last'],
      }
      for (const [name, [status, text]] of Object.entries(expected)) {
        const [miss, hit] = [await get(`/${name}`), await get(`/${name}`)]
        expect(miss, name).toMatchObject({ status, text })
        expect(hit, name).toMatchObject({ status, text: miss.text, hit: true })
        for (const header of ['content-type', 'content-disposition', 'location', 'x-own'])
          expect(hit.headers[header], `${header} of ${name}`).toBe(miss.headers[header])
        expect(await get(`/${name}`, {}, 'HEAD'), name).toMatchObject({ status, hit: true })
      }
    })
  })

  test('what @Headers() reads joins the key', async () => {
    @Controller()
    @Cached(MINUTE)
    class Pages {
      @Get('named') named(@Headers('X-Mode') mode) {
        return mode
      }
      @Get('all') all(@Headers() headers) {
        return headers['x-mode']
      }
    }
    const { get, texts } = await start(platform, { controllers: [Pages] })
    for (const path of ['/named', '/all']) {
      expect(await texts(path, { 'x-mode': 'a' }, { 'x-mode': 'b' })).toEqual(['a', 'b'])
      expect(await get(path, { 'x-mode': 'a' })).toMatchObject({ text: 'a', hit: true })
    }
  })
})
