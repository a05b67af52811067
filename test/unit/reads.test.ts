import escapeHtml from 'escape-html'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { findEcho } from '../../src/output/key/echo.js'
import { CopyFilter } from '../../src/output/node/reads/copy-filter.js'

const seeded = { seed: 20_261_221, numRuns: 2000 }

describe('the search for an echo', () => {
  const ESCAPINGS = {
    url: encodeURIComponent,
    form: (text) => String(new URLSearchParams({ '': text })).slice(1),
    html: escapeHtml,
    entities: (text) => text.replace(/[^a-z\d]/giu, (each) => `&#${each.codePointAt(0)};`),
    json: (text) => JSON.stringify(text).slice(1, -1),
    script: (text) => JSON.stringify(text).slice(1, -1).replaceAll('<', '\\u003c'),
  }
  const piece = fc.constantFrom(
    ...'abtnXZ019 +%&;#=/\\"\'<>\n-.äЖ😀',
    '%41',
    '&lt;',
    '&#65;',
    '\\n',
  )
  const text = fc.string({ unit: piece, maxLength: 6 })
  const word = fc.stringMatching(/^[g-mpqs]{2}[a-z\d]{0,8}$/)
  const value = fc
    .tuple(text, word, text)
    .map(([start, middle, end]) => `${start} ${middle} ${end}`)
  const everyByte = (each) => Buffer.from(each).toString('hex').replace(/../g, '%$&')
  const spelling = fc.constantFrom(encodeURIComponent, ESCAPINGS.form, everyByte)
  const escapings = fc.array(fc.constantFrom(...Object.keys(ESCAPINGS)), { maxLength: 3 })
  const around = fc.constantFrom(['', ''], ['<a href="', '">'], ['{"a":"', '"}'], ['?q=', '&b=1'])
  const find = (pair, page) => findEcho({ params: [pair], cookies: [] }, Buffer.from(page))

  test('finds a value, as sent or decoded, however the page has escaped it', () => {
    fc.assert(
      fc.property(
        value,
        spelling,
        fc.boolean(),
        escapings,
        around,
        (plain, spell, isRaw, names, [a, b]) => {
          const sent = spell(plain)
          const printed = names.reduce((each, name) => ESCAPINGS[name](each), isRaw ? sent : plain)
          expect(find(`q=${sent}`, a + printed + b)).toEqual({ name: 'q', cookies: [] })
        },
      ),
      seeded,
    )
  })

  test('finds nothing in a page that lacks a word of the value', () => {
    fc.assert(
      fc.property(word, spelling, text, (plain, spell, page) => {
        expect(find(`utm_id=${spell(plain)}`, page)).toBeUndefined()
      }),
      seeded,
    )
  })

  test('names every cookie that is repeated, and no other', () => {
    const ids = fc.uniqueArray(fc.uuid(), { maxLength: 10, selector: (id) => id.slice(-12) })
    fc.assert(
      fc.property(ids, fc.nat(), (values, bits) => {
        const cookies = values.map((id, index) => [`c${index}`, id])
        const printed = cookies.filter((_, index) => bits & (1 << index))
        const echo = findEcho({ params: [], cookies }, Buffer.from(printed.join(' ')))
        expect(echo?.cookies ?? []).toEqual(printed.map(([name]) => name))
      }),
      seeded,
    )
  })

  test('takes any bytes', () => {
    const binary = fc.string({ unit: 'binary' })
    fc.assert(
      fc.property(binary, binary, fc.uint8Array(), (name, sent, page) => {
        expect([undefined, name]).toContain(
          findEcho({ params: [], cookies: [[name, sent]] }, Buffer.from(page))?.name,
        )
      }),
      seeded,
    )
  })
})

describe('the copy filter', () => {
  const NAMES = [...'abcdefghijk']
  const signs = { length: 8, isWitness: (name) => name === 'witness', isSkipped: () => false }
  const ORDERS = {
    forwards: (names) => names,
    backwards: (names) => [...names].reverse(),
    sorted: (names) => [...names].sort(),
    twice: (names) => names.flatMap((name) => [name, name]),
  }
  const members = fc
    .shuffledSubarray(NAMES)
    .chain((names) => fc.shuffledSubarray([...names, 'witness'], { minLength: names.length + 1 }))
  const copy = fc.constantFrom(...Object.values(ORDERS))
  const byName = fc.constantFrom(...NAMES)

  function counted(names, reads) {
    const filter = new CopyFilter(Object.fromEntries(names.map((name) => [name, ''])), signs)
    const seen = new Set()
    for (const name of reads) filter.add(name, () => seen.add(name))
    filter.flush()
    return [...seen].sort()
  }

  test('loses no read by name, whatever copies are made around it', () => {
    fc.assert(
      fc.property(members, fc.array(fc.oneof(copy, byName)), (names, steps) => {
        const reads = steps.flatMap((step) => (typeof step === 'string' ? step : step(names)))
        const named = steps.filter((step) => typeof step === 'string')
        expect(counted(names, reads)).toEqual(expect.arrayContaining(named))
      }),
      { ...seeded, numRuns: 10_000 },
    )
  })

  test('counts nothing of copies alone', () => {
    fc.assert(
      fc.property(members, copy, fc.nat(3), (names, order, times) => {
        expect(counted(names, Array(times).fill(order(names)).flat())).toEqual([])
      }),
      seeded,
    )
  })

  test('counts a few members that are read in order, since a client may send just those', () => {
    fc.assert(
      fc.property(fc.shuffledSubarray(NAMES, { maxLength: 7 }), copy, (names, order) => {
        expect(counted(names, order(names))).toEqual([...names].sort())
      }),
      seeded,
    )
  })
})
