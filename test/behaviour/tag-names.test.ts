import { describe, expect, test } from 'vitest'
import { createDataCache } from '../../src/data/index.js'
import { mount } from '../observe/mount.js'
import { eachFramework } from '../support/site.js'

const NAMES = ['Smith, John', ' a;b ', 'two words']

eachFramework((createSite, { family }) => {
  /** One page for each way to give `tags`. */
  function taggedSite(tags) {
    const site = createSite()
    site.page('/route', { duration: 60, tags })
    site.page('/function', { duration: 60, tags: () => tags })
    site.page('/call', { duration: 60 }, (c) => void c.outputCache.tag(tags))
    site.page('/fragment', false, (c, run) =>
      c.outputCache.fragment('box', { duration: 60, tags }, () => `run ${run}`),
    )
    const texts = () => site.texts('/route', '/function', '/call', '/fragment')
    return { site, texts }
  }
  const KEPT = ['run 1', 'run 2', 'run 3', 'run 4']

  async function keptAfter({ texts }, invalidate) {
    expect(await texts()).toEqual(KEPT)
    await invalidate()
    return (await texts()).filter((text) => KEPT.includes(text))
  }

  describe.each(NAMES.flatMap((name) => [[name, name] as const, [[name], name] as const]))(
    'what is tagged %j',
    (tags, name) => {
      test('goes with that string', async () => {
        const tagged = taggedSite(tags)
        expect(await keptAfter(tagged, () => tagged.site.cache.invalidateTags(name))).toEqual([])
      })

      test("goes with that text in the inspector's form", async () => {
        const tagged = taggedSite(tags)
        const { post } = mount(tagged.site, family)
        expect(await keptAfter(tagged, () => post(`tag=${encodeURIComponent(name)}`))).toEqual([])
      })
    },
  )

  test.each([
    ['a, b', 'b', []],
    ['b', 'a,b', []],
    [['a, b'], ['a, b'], []],
    [['a, b'], 'a', KEPT],
    ['a', ['a, b'], KEPT],
  ])('tagged %j and invalidated by %j, %j stay', async (tags, given, kept) => {
    const tagged = taggedSite(tags)
    expect(await keptAfter(tagged, () => tagged.site.cache.invalidateTags(given))).toEqual(kept)
  })

  test('a string given to tag() is also one tag', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => void c.outputCache.tag('Smith, John'))
    await site.get('/')
    await site.cache.invalidateTags(['Smith, John'])
    expect((await site.get('/')).text).toBe('run 2')
  })
})

test.each(NAMES)('data items tagged %j go with that string', async (name) => {
  const data = createDataCache()
  await data.put('string', 1, { tags: name })
  await data.put('array', 1, { tags: [name] })
  await data.invalidateTags(name)
  expect([await data.get('string'), await data.get('array')]).toEqual([undefined, undefined])
  await data.close()
})
