import { writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { MAX_DEPTH } from '../../src/data/item/parents.js'
import { until } from '../support/redis.js'
import { code, eachStack, manualSource, Rig, temporaryFile } from './stacks.js'

const on = (...keys: string[]) => ({ dependsOn: { keys } })

eachStack((createRig) => {
  test.each<[string, (data: any, rig: Rig) => unknown]>([
    ['replaced', (data) => data.put('top', 2)],
    ['updated', (data) => data.update('top', () => 2)],
    ['removed', (data) => data.remove('top')],
    ['invalidated', (data) => data.invalidateTags(['t'])],
    ['expired', (_, rig) => rig.advance(10)],
  ])('a parent that is %s takes its descendants along', async (_, change) => {
    const rig = createRig()
    const data = await rig.open()
    await data.put('top', 1, { duration: 10, tags: ['t'] })
    await data.put('middle', 1, on('top'))
    await data.put('bottom', 1, on('middle'))
    await data.update('bottom', (n) => n + 1)
    expect(await data.get('bottom')).toBe(2)
    await change(data, rig)
    await data.add('top', 3)
    expect(await data.update('bottom', () => 5)).toBeUndefined()
    expect([await data.get('bottom'), await data.add('middle', 4)]).toEqual([undefined, true])
  })

  test('an item whose parent is missing is not stored, and the caller is told', async () => {
    const data = await createRig().open()
    await data.put('a', 'earlier')
    expect(await data.put('a', 1, on('none'))).toBe(false)
    expect(await data.add('a', 1, on('none'))).toBe(false)
    await expect(data.addOrUpdate('a', 1, () => 2, on('none'))).rejects.toMatchObject(
      code('DEPENDENCY'),
    )
    expect(await data.getOrAdd('a', () => 1, on('none'))).toBe(1)
    expect(await data.has('a')).toBe(false)
  })

  test("a parent is in the item's region unless it names another", async () => {
    const data = await createRig().open()
    await data.put('near', 1, 'r')
    await data.put('far', 1, 's')
    const keys = ['near', { key: 'far', region: 's' }]
    expect(await data.put('a', 1, { region: 'r', dependsOn: { keys } })).toBe(true)
    await data.clearRegion('s')
    expect(await data.has('a', 'r')).toBe(false)
  })

  test('a factory may create its own parent', async () => {
    const data = await createRig().open()
    await data.getOrAdd('child', () => data.getOrAdd('parent', () => 1), on('parent'))
    expect(await data.get('child')).toBe(1)
  })

  test('a factory whose parent changes under it is not stored', async () => {
    const rig = createRig()
    const data = await rig.open()
    await data.put('parent', 1, { duration: 5 })
    const factory = async () => {
      rig.advance(5)
      await data.add('parent', 2)
      return 'from 1'
    }
    expect(await data.getOrAdd('child', factory, on('parent'))).toBe('from 1')
    expect(await data.has('child')).toBe(false)
  })

  test('a cycle ends its members', async () => {
    const data = await createRig().open()
    await data.put('a', 1)
    await data.put('b', 1, on('a'))
    await data.put('a', 2, on('b'))
    expect([await data.has('a'), await data.has('b')]).toEqual([false, false])
  })

  test('an item ends with a file, for good', async () => {
    const data = await createRig().open()
    const file = temporaryFile()
    writeFileSync(file, 'one')
    await data.put('a', 1, { dependsOn: { files: [file] } })
    await data.put('b', 1, on('a'))
    expect(await data.has('b')).toBe(true)
    writeFileSync(file, 'two')
    await until(async () => !(await data.has('b')))
    expect(await data.has('a')).toBe(false)
    writeFileSync(file, 'one')
    expect(await data.has('a')).toBe(false)
  })

  test('an item ends with its table or its source', async () => {
    const [db, feed] = [manualSource(), manualSource()]
    const data = await createRig().open({
      databases: { db: db.source },
      sources: { feed: feed.source },
    })
    await data.put('a', 1, { dependsOn: { sql: 'db:products' } })
    await data.put('b', 1, { dependsOn: { custom: 'feed:prices' } })
    db.change('products')
    feed.change('news')
    expect([await data.has('a'), await data.has('b')]).toEqual([false, true])
    feed.change('prices')
    expect(await data.has('b')).toBe(false)
  })
})

test('a chain is bounded, and shared ancestors are read once', async () => {
  const data = await new Rig('memory').open()
  for (const side of 'lr') await data.put(`${side}0`, 0)
  for (let depth = 1; depth <= MAX_DEPTH; depth++) {
    for (const side of 'lr') await data.put(side + depth, 0, on(`l${depth - 1}`, `r${depth - 1}`))
  }
  expect(await data.has(`l${MAX_DEPTH}`)).toBe(true)
  expect(await data.put('beyond', 0, on(`l${MAX_DEPTH}`))).toBe(false)
})
