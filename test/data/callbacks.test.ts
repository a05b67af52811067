import { writeFileSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { MAX_WATCHES } from '../../src/data/watch/watches.js'
import { memoryStore } from '../../src/store/memory.js'
import { gate } from '../support/gate.js'
import { until } from '../support/redis.js'
import { code, eachStack, manualSource, Rig, SHARED_STACKS, temporaryFile } from './stacks.js'

function removals() {
  const calls: string[] = []
  return { calls, onRemoved: (...args: unknown[]) => calls.push(args.join(' ')) }
}

eachStack((createRig) => {
  test.each<[string, string, (data: any, rig: Rig) => unknown]>([
    ['remove', 'removed', (data) => data.remove('a')],
    ['put', 'removed', (data) => data.put('a', 2)],
    ['a put with callbacks', 'removed', (data) => data.put('a', 2, { onRemoved() {} })],
    ['clear', 'removed', (data) => data.clear()],
    ['clearRegion', 'removed', (data) => data.clearRegion('')],
    ['expire', 'expired', (data) => data.expire('a')],
    ['any later use', 'expired', (data, rig) => [rig.advance(60), data.get('other')][1]],
    ['a late remove', 'expired', (data, rig) => [rig.advance(60), data.remove('a')][1]],
    ['a late put', 'expired', (data, rig) => [rig.advance(60), data.put('a', 2)][1]],
    ['a tag', 'dependencyChanged', (data) => data.invalidateTags('t')],
    ['a parent', 'dependencyChanged', (data) => data.put('parent', 2)],
    ['a grandparent', 'dependencyChanged', (data) => data.remove('top')],
  ])('onRemoved is called once by %s, with %s', async (_, reason, change) => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    await data.put('top', 0)
    await data.put('parent', 0, { dependsOn: { keys: ['top'] } })
    await data.put('a', 1, { duration: 60, tags: 't', dependsOn: { keys: ['parent'] }, onRemoved })
    expect([await data.add('a', 9, { onRemoved }), calls]).toEqual([false, []])
    await change(data, rig)
    expect(calls).toEqual([`a 1 ${reason}`])
    await data.remove('a')
    await data.clear()
    expect([calls.length, rig.errors]).toEqual([1, []])
  })

  test('onRemoved stays through updates and sliding, and gets the last value', async () => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    await data.getOrAdd('a', () => 1, { sliding: 10, onRemoved })
    for (const use of [() => data.get('a'), () => data.update('a', () => 2), () => data.get('a')]) {
      rig.advance(8)
      await use()
    }
    expect(calls).toEqual([])
    rig.advance(10)
    await data.get('a')
    expect(calls).toEqual(['a 2 expired'])
  })

  test('timers, files and sources call it with no use of the cache', async () => {
    const feed = manualSource()
    const data = await createRig().open({ now: Date.now, sources: { feed: feed.source } })
    const { calls, onRemoved } = removals()
    const file = temporaryFile()
    await data.put('file', 0, { dependsOn: { files: [file] } })
    await data.put('source', 0, { dependsOn: { custom: 'feed' } })
    await data.put('a', 1, { dependsOn: { keys: ['file'] }, onRemoved })
    await data.put('b', 1, { dependsOn: { keys: ['source'] }, onRemoved })
    await data.put('c', 1, { onRemoved })
    await data.expire('c', 0.05)
    writeFileSync(file, 'now it exists')
    feed.change()
    await until(() => calls.length === 3)
    expect(calls.sort()).toEqual(['a 1 dependencyChanged', 'b 1 dependencyChanged', 'c 1 expired'])
  })

  test("a parent's expiry reaches the child's callback", async () => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    await data.put('parent', 0, { duration: 5 })
    await data.put('a', 1, { duration: 10, dependsOn: { keys: ['parent'] }, onRemoved })
    rig.advance(20)
    await data.has('other')
    expect(calls).toEqual(['a 1 dependencyChanged'])
  })

  test('a callback may use the cache, and one that throws is reported', async () => {
    const rig = createRig()
    const data = await rig.open()
    await data.put('a', 1, { onRemoved: (key, value) => data.put(key, value + 1) })
    await data.put('b', 1, { onRemoved: () => Promise.reject(new Error('broken')) })
    await data.remove('a')
    await data.remove('b')
    await until(async () => (await data.get('a')) === 2)
    expect(rig.errors).toMatchObject([code('CALLBACK')])
  })

  test.each<[string, string, (data: any, rig: Rig) => unknown]>([
    ['expiry', 'expired', (_, rig) => rig.advance(10)],
    ['a long-past expiry', 'expired', (_, rig) => rig.advance(3600)],
    ['a change', 'dependencyChanged', (data) => data.put('parent', 1)],
  ])('onUpdate follows %s while readers keep the old value', async (cause, reason, change) => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    let slow = gate()
    const onUpdate = vi.fn((_key, value) => slow.wait().then(() => value + 1))
    const dependsOn = cause === 'expiry' ? undefined : { keys: ['parent'] }
    await data.put('parent', 0)
    await data.put('a', 1, { duration: 10, dependsOn, onUpdate, onRemoved })
    for (const old of [1, 2]) {
      await change(data, rig)
      expect([await data.get('a'), await data.getOrAdd('a', () => 0)]).toEqual([old, old])
      await slow.reached()
      expect(onUpdate).toHaveBeenLastCalledWith('a', old, reason)
      slow.open()
      slow = gate()
      await until(async () => (await data.get('a')) === old + 1)
      expect(await data.getItem('a')).toMatchObject({ expiresAt: rig.now + 10_000 })
    }
    expect([onUpdate.mock.calls.length, calls, rig.errors]).toEqual([2, [], []])
  })

  test.each([
    ['gives nothing', () => undefined, []],
    ['throws', () => Promise.reject(new Error('broken')), [code('CALLBACK')]],
  ])('an item whose onUpdate %s ends', async (_, onUpdate, errors) => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    await data.put('a', 1, { duration: 10, onUpdate, onRemoved })
    rig.advance(10)
    await until(async () => !(await data.has('a')) && calls.length > 0)
    expect(calls).toEqual(['a 1 expired'])
    expect(rig.errors).toMatchObject(errors)
  })

  test('a hung onUpdate keeps the old value for a minute', async () => {
    const rig = createRig()
    const data = await rig.open()
    const { calls, onRemoved } = removals()
    await data.put('a', 1, { duration: 10, onUpdate: gate().wait, onRemoved })
    rig.advance(69)
    expect(await data.get('a')).toBe(1)
    rig.advance(1)
    expect([await data.get('a'), calls]).toEqual([undefined, ['a 1 expired']])
  })

  test('onUpdate neither follows a removal nor undoes one', async () => {
    const rig = createRig()
    const data = await rig.open()
    const slow = gate()
    const onUpdate = vi.fn(() => slow.wait().then(() => 2))
    await data.put('a', 1, { duration: 10, onUpdate })
    await data.put('b', 1, { onUpdate })
    await data.remove('b')
    rig.advance(10)
    await data.get('a')
    await slow.reached()
    await data.remove('a')
    slow.open()
    await data.put('c', 1)
    expect([await data.get('a'), await data.get('b')]).toEqual([undefined, undefined])
    expect(onUpdate).toHaveBeenCalledTimes(1)
  })

  test('a change during onUpdate runs it again', async () => {
    const data = await createRig().open()
    const onUpdate = async () => {
      const seen = await data.get('parent')
      if (seen === 1) await data.put('parent', 2)
      return seen
    }
    await data.put('parent', 0)
    await data.put('a', 0, { dependsOn: { keys: ['parent'] }, onUpdate })
    await data.put('parent', 1)
    expect(await until(() => data.get('a'))).toBe(2)
  })
})

eachStack((createRig) => {
  test("another process's writes reach the callbacks", async () => {
    const rig = createRig()
    const [mine, theirs] = [await rig.open(), await rig.open()]
    const { calls, onRemoved } = removals()
    await theirs.put('parent', 0)
    await mine.put('a', 1, { onRemoved })
    await mine.put('b', 1, { dependsOn: { keys: ['parent'] }, onRemoved })
    await theirs.update('a', () => 2)
    await until(async () => (await mine.get('a')) === 2)
    expect(calls).toEqual([])
    await theirs.put('a', 3)
    await theirs.remove('parent')
    await until(() => calls.length === 2)
    expect(calls.sort()).toEqual(['a 2 removed', 'b 1 dependencyChanged'])
  })

  test("another process keeps an expired value for its owner's onUpdate", async () => {
    const rig = createRig()
    const [mine, theirs] = [await rig.open(), await rig.open()]
    await mine.put('a', 1, { duration: 10, onUpdate: () => 2 })
    rig.advance(10)
    expect(await theirs.get('a')).toBeDefined()
    await mine.get('a')
    expect(await until(async () => (await theirs.get('a')) === 2)).toBe(true)
  })
}, SHARED_STACKS)

test('eviction is underused for the item, and a change for its children', async () => {
  const data = await new Rig('memory').open({ layers: [memoryStore({ maxBytes: 16_000 })] })
  const { calls, onRemoved } = removals()
  await data.put('a', 1, { priority: 'low', onRemoved })
  await data.put('b', 1, { priority: 'high', dependsOn: { keys: ['a'] }, onRemoved })
  for (const key of 'xyz') await data.put(key, Buffer.alloc(6000))
  await until(() => calls.length === 2)
  expect(calls.sort()).toEqual(['a 1 underused', 'b 1 dependencyChanged'])
})

test('one item with callbacks too many pushes out the oldest', async () => {
  const data = await new Rig('memory').open()
  const { calls, onRemoved } = removals()
  for (let index = 0; index <= MAX_WATCHES; index++) await data.put(`${index}`, 1, { onRemoved })
  expect([calls, await data.has('0'), await data.has('1')]).toEqual([
    ['0 1 underused'],
    false,
    true,
  ])
}, 120_000)
