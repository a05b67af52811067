import { expect, test, vi } from 'vitest'
import { gate } from '../support/gate.js'
import { code, eachStack } from './stacks.js'

const times = <T>(count: number, work: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)))

eachStack((createRig) => {
  test('one of many concurrent adds wins', async () => {
    const data = await createRig().open()
    const results = await times(20, (index) => data.add('a', index))
    expect(results.filter(Boolean)).toHaveLength(1)
    expect(await data.get('a')).toBe(results.indexOf(true))
  })

  test('concurrent updates each count once', async () => {
    const data = await createRig().open<number>()
    const results = await times(100, () => data.addOrUpdate('a', 1, async (n) => n + 1))
    expect(new Set(results).size).toBe(100)
    expect(await data.update('a', (n) => n * 2)).toBe(200)
  })

  test('update leaves a missing key missing, and a throw leaves the value', async () => {
    const data = await createRig().open()
    const change = vi.fn()
    expect(await data.update('a', change)).toBeUndefined()
    expect(change).not.toHaveBeenCalled()
    await data.put('a', 1)
    await expect(data.update('a', () => Promise.reject(new Error('mine')))).rejects.toThrow('mine')
    expect(await data.update('a', (n) => n + 1)).toBe(2)
  })

  test('update keeps the options that it is not given', async () => {
    const rig = createRig()
    const data = await rig.open({ duration: 99 })
    const end = rig.now + 10_000
    await data.addOrUpdate('a', 1, (n) => n + 1, { duration: 10, tags: ['t'] })
    rig.advance(4)
    await data.addOrUpdate('a', 1, (n) => n + 1, { duration: 10 })
    await data.update('a', (n) => n + 1)
    expect(await data.getItem('a')).toMatchObject({ value: 3, expiresAt: end })
    await data.update('a', (n) => n, { duration: 20 })
    expect(await data.getItem('a')).toMatchObject({ expiresAt: end + 14_000 })
    await data.invalidateTags('t')
    expect(await data.has('a')).toBe(false)
  })

  test('update starts again after another write, as often as retries allows', async () => {
    const data = await createRig().open<number>()
    await data.put('a', 1)
    const overtakenOnce = async (n: number) => {
      if (n === 1) await data.put('a', 10)
      return n + 1
    }
    expect(await data.update('a', overtakenOnce)).toBe(11)
    const overtaken = vi.fn(async () => Number(await data.put('a', 7)))
    await expect(data.update('a', overtaken, { retries: 4 })).rejects.toMatchObject(
      code('CONTENDED'),
    )
    expect([overtaken.mock.calls.length, await data.get('a')]).toEqual([5, 7])
  })

  test("update falls back on the cache's retries", async () => {
    const data = await createRig().open<number>({ retries: 2 })
    await data.put('a', 1)
    const overtaken = vi.fn(async () => Number(await data.put('a', 7)))
    await expect(data.update('a', overtaken)).rejects.toMatchObject(code('CONTENDED'))
    expect(overtaken).toHaveBeenCalledTimes(3)
  })

  test('update does not bring back an item that was cleared under it', async () => {
    const data = await createRig().open()
    await data.put('a', 1)
    expect(await data.update('a', () => data.clear().then(() => 2))).toBeUndefined()
    expect(await data.has('a')).toBe(false)
  })

  test('getOrAdd runs one factory, and gives each caller a copy', async () => {
    const data = await createRig().open()
    const factory = vi.fn(async (key) => ({ key }))
    const values = await times(30, () => data.getOrAdd('a', factory))
    expect(factory).toHaveBeenCalledTimes(1)
    expect(values).toEqual(Array(30).fill({ key: 'a' }))
    expect(new Set(values).size).toBe(30)
  })

  test('a factory that throws stores nothing and holds nobody up', async () => {
    const data = await createRig().open({ coalesceTimeout: '1h' })
    await expect(data.getOrAdd('a', () => Promise.reject(new Error('no')))).rejects.toThrow('no')
    expect(await data.getOrAdd('a', () => 2)).toBe(2)
  })

  test.each(['remove', 'clear', 'invalidateTags'] as const)(
    '%s during a factory keeps its result from the cache and from later callers',
    async (method) => {
      const data = await createRig().open()
      const slow = gate()
      const first = data.getOrAdd('a', () => slow.wait().then(() => 'old'), { tags: ['a'] })
      await slow.reached()
      await (method === 'clear' ? data.clear() : data[method]('a'))
      expect(await data.getOrAdd('a', () => 'new', { duration: 0 })).toBe('new')
      slow.open()
      expect([await first, await data.get('a')]).toEqual(['old', undefined])
    },
  )

  test('a put during a factory wins', async () => {
    const data = await createRig().open()
    expect(await data.getOrAdd('a', () => data.put('a', 'put').then(() => 'made'))).toBe('put')
    expect(await data.get('a')).toBe('put')
  })

  test('a hung factory holds others up only for coalesceTimeout', async () => {
    const data = await createRig().open({ coalesceTimeout: 0 })
    const hung = gate()
    const first = data.getOrAdd('a', () => hung.wait().then(() => 1))
    await hung.reached()
    expect(await data.getOrAdd('a', () => 2)).toBe(2)
    hung.open()
    expect(await first).toBe(2)
  })

  test('a lock keeps other lockers out, but not readers', async () => {
    const rig = createRig()
    const data = await rig.open()
    expect(await data.getAndLock('a')).toBeUndefined()
    await data.put('a', 1, { duration: 60 })
    const { value, lock, expiresAt } = (await data.getAndLock('a'))!
    await expect(data.getAndLock('a')).rejects.toMatchObject(code('CONTENDED'))
    await expect(data.putAndUnlock('a', 9, 'guess')).rejects.toMatchObject(code('CONTENDED'))
    expect([await data.unlock('a', 'guess'), await data.get('a')]).toEqual([false, 1])
    expect(await data.putAndUnlock('a', value + 1, lock)).toBe(true)
    const again = (await data.getAndLock('a'))!
    expect(again).toMatchObject({ value: 2, expiresAt })
    expect([await data.unlock('a', again), await data.unlock('a', again)]).toEqual([true, false])
  })

  test.each<[string, (data: any, rig: any) => unknown]>([
    ['expired', (_, rig) => rig.advance(5)],
    ['been invalidated', (data) => data.invalidateTags(['t'])],
  ])('an item that has %s under its lock is not brought back', async (_, end) => {
    const rig = createRig()
    const data = await rig.open()
    await data.put('a', 1, { duration: 5, tags: ['t'] })
    const held = (await data.getAndLock('a'))!
    await end(data, rig)
    expect([await data.putAndUnlock('a', 2, held), await data.get('a')]).toEqual([false, undefined])
    expect(await data.unlock('a', held)).toBe(false)
  })

  test('a region in the last argument counts, whatever comes before it', async () => {
    const data = await createRig().open()
    await data.put('a', 1)
    await data.put('a', 2, 'r')
    expect(await data.getAndLock('a', { timeout: 5 }, { region: 'r' })).toMatchObject({ value: 2 })
    await data.expire('a', { duration: 0 }, { region: 'r' })
    await expect(data.expire('a', { sliding: false })).rejects.toThrow('needs a "duration"')
    expect([await data.get('a'), await data.get('a', 'r')]).toEqual([1, undefined])
  })

  test('a put outdates a running factory, even once it has gone again', async () => {
    const data = await createRig().open()
    const factory = async () => {
      await data.put('a', 'new', { tags: ['t'] })
      await data.invalidateTags(['t'])
      return 'old'
    }
    expect([await data.getOrAdd('a', factory), await data.get('a')]).toEqual(['old', undefined])
  })

  test('a lock lapses, and its holder can then write nothing', async () => {
    const rig = createRig()
    const data = await rig.open()
    await data.put('a', 1, 'r')
    const late = (await data.getAndLock('a', 5, 'r'))!
    rig.advance(5)
    const next = (await data.getAndLock('a', { timeout: '1m', region: 'r' }))!
    await expect(data.putAndUnlock('a', 2, late, 'r')).rejects.toMatchObject(code('CONTENDED'))
    rig.advance(59)
    await data.putAndUnlock('a', 3, next, 'r')
    expect(await data.get('a', 'r')).toBe(3)
  })
})
