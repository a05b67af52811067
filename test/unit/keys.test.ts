import { parse as parseFlat } from 'node:querystring'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { parseCookies } from '../../src/http/cookies.js'
import { matchesAny } from '../../src/options/wildcards.js'
import { PathTags } from '../../src/output/invalidation/path-tags.js'
import { baseKeyOf } from '../../src/output/key/key.js'
import { keyedQuery, splitUrl } from '../../src/output/key/query.js'
import { dataText, hash } from '../../src/output/key/text.js'
import { cookieScreen, suspectCookies } from '../../src/output/request/cookie-screen.js'
import { createPolicy } from '../../src/policy/policy.js'
import { analyticsCookies } from '../../src/policy/tracking.js'
import { varyRuleOf } from '../../src/policy/vary-rule.js'

const seeded = { seed: 20_261_220, numRuns: 2000 }
/** Short text from few characters, so that inputs which could collide do turn up. */
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 4 })
const tricky = textOf('a', '1', ':', '-', '/', '"', '0')
const query = fc
  .array(textOf('a', 'b', '=', '1', '%61', '[', ']', '+'), { maxLength: 4 })
  .map((pairs) => pairs.join('&'))

describe('the key', () => {
  const policy = createPolicy(
    {},
    {
      varyByHeader: ['x-a', 'x-b'],
      varyByCookie: ['c'],
      varyByCustom: (request) => request.native,
    },
    [0],
  )

  function keyOf({ host, path, a, b, cookie, custom }) {
    const headers = { 'x-a': a, 'x-b': b, cookie: cookie === undefined ? undefined : `c=${cookie}` }
    return baseKeyOf({
      ...{ policy, headers, method: 'GET', scheme: 'http', host, search: '' },
      ...{ path: `/${path}`, url: `/${path}`, routedUrl: `/${path}` },
      ...{ exchange: {}, state: {}, head: { getHeader: () => undefined } },
      services: { settings: { credentialHeaders: [] } },
      header: (name) => headers[name],
      request: { native: custom },
    }).baseKey
  }

  test('differs for any two different requests', () => {
    const optional = fc.option(tricky, { nil: undefined })
    const request = fc.record({
      host: tricky,
      path: tricky,
      a: optional,
      b: optional,
      cookie: optional,
      custom: optional,
    })
    const seen = new Map()
    for (const each of fc.sample(request, { ...seeded, numRuns: 20_000 })) {
      const { host, path, a, b, cookie, custom } = each
      const input = JSON.stringify([host, path, a, b, cookie, custom])
      expect(seen.get(keyOf(each)) ?? input).toBe(input)
      seen.set(keyOf(each), input)
    }
    expect(seen.size).toBeGreaterThan(10_000)
  })

  test('does not let text move from one part to the next', () => {
    fc.assert(
      fc.property(tricky, tricky, tricky, (x, y, z) => {
        fc.pre(y !== '')
        const rest = { host: 'h', path: 'p' }
        expect(keyOf({ ...rest, a: x + y, b: z })).not.toBe(keyOf({ ...rest, a: x, b: y + z }))
        expect(keyOf({ host: `${x}/${y}`, path: z })).not.toBe(
          keyOf({ host: x, path: `${y}/${z}` }),
        )
      }),
      seeded,
    )
  })
})

describe('the keyed query', () => {
  test("parses to the same values as the query under '*'", () => {
    const rule = varyRuleOf({})
    fc.assert(
      fc.property(query, (search) => {
        expect({ ...parseFlat(keyedQuery(search, rule)) }).toEqual({ ...parseFlat(search) })
      }),
      seeded,
    )
  })

  test('keeps every value of a listed name, however it is spelt', () => {
    const rule = varyRuleOf({ varyByParam: ['a'] })
    fc.assert(
      fc.property(query, (search) => {
        expect(parseFlat(keyedQuery(search, rule)).a).toEqual(parseFlat(search).a)
      }),
      seeded,
    )
  })

  test('invalidating a URL reaches every page that could answer it', () => {
    const rules = [{}, { varyByParam: ['a'] }, { varyByParam: [] }, { ignoreParams: ['b*'] }]
    fc.assert(
      fc.property(
        query,
        query,
        fc.constantFrom(...rules.map(varyRuleOf)),
        (stored, asked, rule) => {
          const tags = new PathTags()
          const ofPage = tags.ofPage(`/p?${stored}`, rule, 'shop.example')
          const sharesKey =
            keyedQuery(stored, rule) === keyedQuery(splitUrl(`/p?${asked}`)[1], rule)
          const target = sharesKey ? asked : stored
          expect(tags.ofUrl(`/p?${target}`, undefined).some((tag) => ofPage.includes(tag))).toBe(
            true,
          )
        },
      ),
      seeded,
    )
  })
})

describe('data as key text', () => {
  test('differs for different values', () => {
    const value = fc.anything({ withBigInt: true, withDate: true, key: tricky, maxDepth: 2 })
    fc.assert(
      fc.property(value, value, (a, b) => {
        if (dataText(a) === dataText(b)) expect(a).toEqual(b)
        expect(dataText(structuredClone(a))).toBe(dataText(a))
      }),
      seeded,
    )
    const alike = [1, '1', 1n, [1], { 0: 1 }, null, 'null', undefined, [], [undefined], 0, -0]
    expect(new Set(alike.map(dataText)).size).toBe(alike.length)
  })

  test('refuses what it could not tell apart', () => {
    expect(() => dataText(new Map([[1, 2]]))).toThrow(TypeError)
    expect(() => dataText({ run() {} })).toThrow(TypeError)
  })

  test('hashes lone surrogates apart', () => {
    expect(hash('\ud800')).not.toBe(hash('\ud801'))
  })
})

test('wildcards match as a regular expression would', () => {
  fc.assert(
    fc.property(textOf('a', 'b', '*'), textOf('a', 'b'), (pattern, name) => {
      expect(matchesAny([pattern], name)).toBe(
        new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(name),
      )
    }),
    seeded,
  )
})

test('cookies keep repeats and nameless values', () => {
  expect(parseCookies('a=1; a=2;token; ;b= x=y ')).toEqual([
    ['a', '1'],
    ['a', '2'],
    ['', 'token'],
    ['b', 'x=y'],
  ])
  fc.assert(
    fc.property(fc.string(), (header) => {
      for (const pair of parseCookies(header)) expect(header).toContain(pair[1])
    }),
    seeded,
  )
})

test('the cookie screen lets no credential through', () => {
  const name = textOf('a', 'b', '.', '*', ' ', '=')
  const header = fc
    .array(textOf('a', 'b', '.', ' ', '\t', '=', '=1'), { maxLength: 3 })
    .map((pairs) => pairs.join(';'))
  let screened = 0
  const property = fc.property(
    fc.array(name, { maxLength: 4 }),
    fc.boolean(),
    header,
    (names, areCredentials, cookies) => {
      const screen = areCredentials ? cookieScreen([], names) : cookieScreen(names, undefined)
      const all = parseCookies(cookies)
      const suspects = suspectCookies(screen, cookies) ?? []
      const cleared = all.splice(0, all.length - suspects.length)
      expect(suspects).toEqual(all)
      if (cleared.length > 0) screened++
      for (const [each] of cleared) expect(matchesAny(names, each)).toBe(!areCredentials)
    },
  )
  fc.assert(property, { ...seeded, numRuns: 20_000 })
  expect(screened).toBeGreaterThan(1000)
  expect(cookieScreen(analyticsCookies, undefined).test('_ga=GA1.1; _ga_X=GS1; _fbp=fb.1')).toBe(
    false,
  )
})
