import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import cookieParser from 'cookie-parser'
import { inspector } from 'http-output-cache/inspector'
import request from 'supertest'
import { describe, expect, onTestFinished, test } from 'vitest'
import { analyticsCookies, memoryStore, trackingParams } from '../../src/index.js'
import { placeIn } from '../../src/inspector/advice/places.js'
import { eachFramework, frameworks, Site } from '../support/site.js'
import { mount, PREFIX } from './mount.js'

/** The place of the line of this file that ends in the comment. */
function placeOf(comment: string) {
  const lines = readFileSync(new URL(import.meta.url), 'utf8').split('\n')
  return `test/observe/advice.test.ts:${lines.findIndex((line) => line.endsWith(`// ${comment}`)) + 1}`
}

function inspect(site: Site) {
  const listener = inspector(site.cache, { authorize: () => true })
  const advice = async () => {
    const { body } = await request(listener).get('/?format=json')
    expect(site.errors).toEqual([])
    return body.advice
  }
  return {
    advice,
    route: async () => (await advice()).routes[0],
    inputs: async () =>
      Object.fromEntries((await advice()).routes[0].key.inputs.map((each) => [each.name, each])),
    shown: async () => (await request(listener).get('/')).text + JSON.stringify(await advice()),
  }
}

function setUp(options?: any) {
  const site = new Site(frameworks[1]!, options)
  return { site, ...inspect(site) }
}

const pastes = ({ suggestions }) => suggestions.map(({ trust, paste }) => [trust, paste])
const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index))
const evaluate = (paste: string) =>
  new Function('trackingParams', 'analyticsCookies', `return { ${paste} }`)(
    trackingParams,
    analyticsCookies,
  )

eachFramework((createSite, { family }) => {
  test('names the line of a read, past the framework and a copy of all headers', async () => {
    const site = createSite()
    const { inputs } = inspect(site)
    site.page('/', { duration: 60 }, ({ native }) => {
      const { headers } = native.req?.raw ?? native
      Object.entries(headers)
      const from = family === 'fetch' || family === 'hono' ? headers : native
      return String(from.get ? from.get('x-kind') : headers['x-kind']) // the kind
    })
    await site.texts({ 'x-kind': 'a', 'x-z': '1' }, { 'x-kind': 'b' }, {})
    expect(await inputs()).toEqual({
      'x-kind': expect.objectContaining({ why: ['read'], place: placeOf('the kind'), variants: 3 }),
    })
  })
})

describe('what the key holds', () => {
  test('each input has its reason and its variants', async () => {
    const { site, inputs } = setUp({ credentialCookies: ['sid'] })
    site.use(
      cookieParser(),
      site.middleware((c) => c.set('Content-Language', c.header('x-lang') ?? 'en')),
    )
    const policy = {
      ...{ duration: 60, varyByHeader: 'x-option', varyByCookie: 'region', credentials: 'vary' },
      varyByCustom: (request) => request.header('x-group')?.[0],
    }
    site.page('/', policy, (c) => {
      c.set('Vary', 'X-Varied')
      c.outputCache.varyByHeader('x-called')
      return `${c.native.cookies.theme}` // the theme
    })
    await site.texts('/?page=1', { 'x-lang': 'de', 'x-group': 'a1', cookie: 'theme=dark' })
    await site.texts({ 'x-group': 'a2', 'x-option': '1' }, { 'x-group': 'b', cookie: 'sid=1' })
    const all = await inputs()
    expect(
      Object.values<any>(all)
        .map((each) => `${each.name} ${each.why} ${each.variants}`)
        .sort(),
    ).toEqual([
      'Content-Language language 2',
      'a function varyByCustom 3',
      'page query 2',
      'region varyByCookie 1',
      'the user credentials 2',
      'theme read 2',
      'x-called call 1',
      'x-option varyByHeader 2',
      'x-varied vary 1',
    ])
    expect(all.theme.place).toBe(placeOf('the theme'))
  })

  test('a read before the router, of a name that the vary record has, is found', async () => {
    const site = new Site(frameworks[1]!)
    site.use(site.cached({ duration: 60 }), (req, _res, next) => {
      req.acceptsLanguages('de') // the language
      next()
    })
    site.route('GET', '/', site.handler())
    await site.get('/')
    const { route } = inspect(site)
    await site.get('/', { 'accept-language': 'de' })
    expect(await route()).toMatchObject({
      route: '/',
      key: { inputs: [{ place: placeOf('the language') }] },
    })
  })

  test('stacks stop once a name is placed, and copies of all headers cost only a few', async () => {
    const { site, inputs } = setUp()
    site.page('/:n', { duration: 60 }, ({ req, query }) => {
      Object.values(req.headers)
      if (query.has('reads')) void req.headers['x-late'] // the late read
    })
    let stacks = 0
    const { prepareStackTrace } = Error
    onTestFinished(() => void Object.assign(Error, { prepareStackTrace }))
    Error.prepareStackTrace = (error, frames) => {
      if (frames[0]?.getFunctionName() === 'captureStack') stacks++
      return prepareStackTrace!(error, frames)
    }
    const visit = async (paths: string[]) => {
      const before = stacks
      for (const path of paths) await site.get(path, { 'x-late': '1', 'x-z': '1' })
      return stacks - before
    }
    expect(await visit(times(5, (n) => `/a${n}`))).toBeGreaterThan(0)
    expect(await visit(times(5, (n) => `/b${n}`))).toBe(0)
    await visit(['/c?reads', '/d?reads'])
    expect(await visit(times(5, (n) => `/e${n}?reads`))).toBe(0)
    expect((await inputs())['x-late'].place).toBe(placeOf('the late read'))
  })

  test.each([
    [
      '/srv/my (app)/page.ts:7',
      ['get (/srv/node_modules/a/a.js:1:1)', 'show (/srv/my (app)/page.ts:7:3)'],
    ],
    ['/srv/a b.js:2', ['Array.map (<anonymous>)', 'async file:///srv/a%20b.js:2:9']],
    ['/srv/node_modules/a/a.js:1', ['/srv/node_modules/a/a.js:1:1', 'run (node:events:5:5)']],
    ['/srv/src/page.js:3', ['/pkg/dist/cjs/adapters/koa.js:1:1', '/srv/src/page.js:3:1']],
  ])('finds %s in a stack', (place, frames) => {
    const top = 'captureStack (file:///pkg/dist/esm/src/inspector/advice/places.js:1:1)'
    expect(placeIn(['Error', top, ...frames].join('\n    at '))).toBe(place)
    expect(placeIn(['Error', '/srv/bundle.js:1:1', ...frames].join('\n    at '))).toBeUndefined()
  })

  test("made-up parameters stay within the bounds, and leave the app's inputs", async () => {
    const { site, inputs } = setUp()
    site.page('/', { duration: 60, varyByHeader: 'x-kind' })
    await site.texts(...times(110, (n) => `/?id=${n}&${'p'.repeat(n)}x=1`))
    await site.get(`/?${times(200, (n) => `q${n}=1`).join('&')}`)
    const all = await inputs()
    expect(Object.keys(all)).toHaveLength(32)
    expect(Math.max(...Object.keys(all).map((name) => name.length))).toBeLessThanOrEqual(64)
    expect([all.id.variants, all['x-kind'].variants]).toEqual([101, 1])
  })
})

describe('advice on parameters and headers', () => {
  test('the pasted option keeps what was ignored, and turns the extra renders into hits', async () => {
    const visit = async (policy: object) => {
      const { site, route } = setUp()
      site.page('/', { duration: 60, ...policy }, (c) => `page ${c.query.get('id')}`)
      await site.texts('/?id=1', '/?id=2')
      await site.texts(...times(4, (n) => `/?id=1&gclid=click${n}&utm_term=term${n}`))
      await site.texts(...times(4, (n) => `/?id=2&ref=friend${n}`))
      return { runs: site.runs, ...(await route()) }
    }
    const before = await visit({ ignoreParams: ['old'] })
    expect(before.key.inputs.map((each) => [each.name, each.renders, each.same])).toEqual([
      ['gclid', 4, 4],
      ['utm_term', 4, 4],
      ['ref', 4, 4],
      ['id', 1, 0],
    ])
    expect(pastes(before)).toEqual([
      ['safe', "ignoreParams: [...trackingParams, 'old']"],
      ['check', "ignoreParams: [...trackingParams, 'old', 'ref']"],
    ])
    const after = await visit(evaluate(before.suggestions[1].paste))
    expect([before.runs, after.runs, after.suggestions]).toEqual([10, 2, []])
  })

  test.each([
    ['has once changed the page', 'q', {}],
    ['is named like a secret', 'token', {}],
    ['would be a wildcard', '*', {}],
    ['would end the string', "a',b", {}],
    ['the route names', 'id', { varyByParam: 'id' }],
  ])('no advice to ignore a parameter that %s', async (_what, name, policy) => {
    const { site, route } = setUp()
    site.page('/', { duration: 60, ...policy }, (c) =>
      c.query.get('q') === '5' ? 'found' : 'none',
    )
    await site.texts(...times(8, (n) => `/?${name}=${n}`))
    expect(await route()).toMatchObject({ key: { inputs: [{ renders: 7 }] }, suggestions: [] })
  })

  test('a render is blamed on what its own request brought', async () => {
    const { site, inputs } = setUp()
    site.page('/', { duration: 60 }, () => 'same')
    await site.texts('/', '/?a=1', '/?b=1', '/?a=2', '/?b=2')
    expect(await inputs()).toMatchObject({ a: { renders: 2 }, b: { renders: 2 } })
  })

  test('a page that has expired costs no input a render', async () => {
    const { site, inputs } = setUp()
    site.page('/', { duration: 60 }, () => 'same')
    await site.get('/?ref=1')
    site.advance(60)
    await site.get('/?ref=2')
    expect((await inputs()).ref).toMatchObject({ variants: 2, renders: 0 })
  })

  test('a header that is read in vain is to be ignored, and one that matters grouped', async () => {
    const { site, route } = setUp()
    site.page('/', { duration: 60, ignoreHeaders: ['x-old'] }, (c) => {
      c.set('Vary', 'X-Varied')
      for (const name of ['referer', 'x-varied', 'x-forwarded-port']) c.header(name)
      return /Mobi/.test(c.header('user-agent') ?? '') ? 'small' : 'large'
    })
    await site.texts(...times(12, (n) => ({ 'user-agent': n % 2 ? `Mobi ${n}` : `Desk ${n}` })))
    for (const name of ['referer', 'x-varied', 'x-forwarded-port'])
      await site.texts(...times(5, (n) => ({ [name]: `${n}` })))
    expect(pastes(await route())).toEqual([
      ['check', "ignoreHeaders: ['x-old', 'referer']"],
      ['check', expect.stringMatching(/^varyByCustom: .*Mobi/)],
    ])
  })
})

describe('advice on cookies', () => {
  async function visit(options: object, ...cookies: string[]) {
    const { site, advice, shown } = setUp(options)
    site.route(
      'GET',
      '/enter',
      site.handler((c) => c.set('Set-Cookie', ['k=1', 'CookieConsent=1'])),
    )
    site.page('/', { duration: 60 })
    await site.texts('/enter', '/', ...cookies.map((cookie) => ({ cookie })))
    return { ...(await advice()), shown: await shown(), hits: site.events.hit.length }
  }
  const TRAFFIC = [
    ...times(3, (n) => `_ga=1; __stripe_mid=visitor${n}; OptanonConsent=1`),
    '__stripe_mid=2; connect.sid=hunter2; theme=dark',
    'k=1; CookieConsent=1; z=0123456789abcdef0123',
  ]

  test("only other services' cookies are to be ignored, never a session or the app's", async () => {
    const { cookies, routes, shown } = await visit({}, ...TRAFFIC)
    expect(cookies.top.map(({ name, kind, count }) => `${name} ${kind} ${count}`)).toEqual([
      ...['__stripe_mid service 4', 'OptanonConsent service 3', 'connect.sid session 1'],
      ...['theme unknown 1', 'k app 1', 'CookieConsent app 1', 'z session 1'],
    ])
    expect(routes[0].cookies[0]).toEqual({ name: '__stripe_mid', count: 4 })
    expect(pastes(cookies)).toEqual([
      ['safe', "ignoreCookies: [...analyticsCookies, '__stripe_mid', 'OptanonConsent']"],
      ['check', "credentialCookies: ['CookieConsent', 'connect.sid', 'k', 'z']"],
    ])
    expect(cookies.suggestions[0].text).toContain('kept 3 of')
    expect(shown).not.toMatch(/hunter2|visitor\d|0123456789/)
    for (const { paste } of cookies.suggestions)
      expect((await visit(evaluate(paste), ...TRAFFIC)).hits).toBe(3)
  })

  test.each([
    ['a wildcard', ['intercom-id-*=1; sess*=1']],
    [
      'too many sessions',
      times(3, (n) => `a=1; ${times(45, (m) => `sess${n}_${m}=1`).join('; ')}`),
    ],
  ])('%s leaves nothing to paste', async (_what, traffic) => {
    expect(pastes((await visit({}, ...traffic)).cookies)).toEqual([['check', undefined]])
  })

  test("the user's own list of credentials gets no advice", async () => {
    const { cookies } = await visit({ credentialCookies: ['__stripe_*'] }, ...TRAFFIC)
    expect(cookies).toMatchObject({ requests: 4, suggestions: [] })
  })
})

describe('a dry run', () => {
  const DRY = { duration: 60, dryRun: true, credentials: 'ignore', ignoreHeaders: '*' }
  const textOf = (lines) => lines?.map(({ start, rest }) => `${start}[${rest}]`)
  const sidesOf = ({ dryRun }) =>
    dryRun.samples.map((each) => [textOf(each.stored), textOf(each.own)])

  test('gives the hit ratio, the inputs and the first lines that differ', async () => {
    const { site, route } = setUp()
    site.page('/', DRY, (c) => {
      const city = c.header('x-real-ip') === '1' ? 'Köln' : 'Kiel'
      c.set('Content-Encoding', 'gzip')
      return gzipSync(`<h1>Shop</h1>\n  <p>In ${city}</p>\n${city}\nsame\n${city}`)
    })
    await site.texts(...['1', '1', '2', '3'].map((ip) => ({ 'x-real-ip': ip })))
    const found = await route()
    expect(found.dryRun).toMatchObject({
      ...{ requests: 4, hits: 3, mismatches: 2 },
      inputs: [{ name: 'header x-real-ip', count: 2 }],
      samples: [{ path: '/', at: { part: 'body', line: 2 } }],
    })
    expect(sidesOf(found)).toEqual([
      [
        ['<p>In [Köln</p>]', '[Köln]'],
        ['<p>In [Kiel</p>]', '[Kiel]'],
      ],
    ])
  })

  test('shows a status and a header, but no cookie that is set', async () => {
    const { site, route } = setUp()
    site.page('/', DRY, (c, run) => {
      if (run === 2) c.status(404)
      if (run === 3) c.set('X-Price', '5')
      if (run === 4) c.setCookie('a', 'short')
      return 'same'
    })
    await site.texts('/', '/', '/', '/')
    expect(sidesOf(await route())).toEqual([
      [['[]'], ['[(hidden)]']],
      [['[]'], ['[5]']],
      [['[200]'], ['[404]']],
    ])
  })

  const basic = (password: string) => `Basic ${Buffer.from(`u:${password}`).toString('base64')}`
  const FORMS: [string, (secret: string) => object, (c: any) => string][] = [
    ['a bearer token', (s) => ({ authorization: `Bearer ${s}` }), (c) => c.header('authorization')],
    [
      'a password',
      (s) => ({ authorization: basic(s) }),
      (c) => atob(c.header('authorization').slice(6)),
    ],
    [
      'a key in a URL',
      (s) => ({ 'x-api-key': s }),
      (c) => encodeURIComponent(c.header('x-api-key')),
    ],
    ['an escaped key', (s) => ({ 'x-auth': s }), (c) => c.header('x-auth').replace('&', '&#x26;')],
    ['half of a key', (s) => ({ 'x-api-key': s }), (c) => c.header('x-api-key').split('&')[1]],
    [
      'a cookie in Base64',
      (s) => ({ cookie: `sid=${s}` }),
      (c) => btoa(c.header('cookie').slice(4)),
    ],
  ]
  test.each(FORMS)('hides %s of both visitors', async (_what, headers, print) => {
    const { site, route, shown } = setUp()
    site.page('/', DRY, (c, run) => `visitor ${run}: ${print(c)} end`)
    await site.texts(headers('plum&figs') as any, headers('kiwi&lime') as any)
    expect(sidesOf(await route()).flat(2)).toEqual([
      expect.stringMatching(/^visitor \[1: .*\(hidden\) end]$/),
      expect.stringMatching(/^visitor \[2: .*\(hidden\) end]$/),
    ])
    expect(await shown()).not.toMatch(/plum|figs|kiwi|lime|cGx1bS|a2l3aS/)
  })

  test('hides tokens that no request brought, and cuts a long line', async () => {
    const { site, route } = setUp()
    const page = (run: number) =>
      `${'x '.repeat(999)}<input name="_csrf" value="t${run}"> ${'a1'.repeat(12)} ${'y '.repeat(999)}`
    site.page('/', DRY, (_c, run) => page(run))
    await site.texts('/', '/')
    for (const line of sidesOf(await route()).flat(2))
      expect(line).toMatch(
        /^…[x ]{9,60}<input name="_csrf" value="\[\(hidden\)"> \(hidden\) [y ]{9,140}…]$/,
      )
  })

  test("withholds another process's page where it was stored for another credential", async () => {
    const layers = [memoryStore()]
    const other = new Site(frameworks[1]!, { layers })
    const { site, route, shown } = setUp({ layers })
    for (const each of [other, site])
      each.page(
        '/:n',
        { ...DRY, varyByHost: false },
        (c, run) => `${'\n'.repeat(run - 1)}${each === site} ${c.header('x-api-key')}`,
      )
    await other.get('/a', { 'x-api-key': 'plum' })
    await site.get('/a', { 'x-api-key': 'kiwi' })
    await other.get('/b')
    await site.get('/b', { 'x-api-key': 'kiwi' })
    expect(sidesOf(await route())).toEqual([
      [['[false undefined]'], ['[true (hidden)]']],
      [undefined, ['[true (hidden)]']],
    ])
    expect(await shown()).not.toMatch(/plum|kiwi/)
  })
})

test('two inspectors of one cache give the same advice', async () => {
  const { site, advice } = setUp()
  mount(site, 'express')
  site.page('/', { duration: 60 })
  await site.get('/?gclid=1')
  const { text } = await site.get(`${PREFIX}?format=json`)
  expect(JSON.parse(text).advice).toEqual(await advice())
  expect(text).toContain('ignoreParams: trackingParams')
})
