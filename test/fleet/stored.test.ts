/**
 * A whole Redis, as a release left it: keys, digests, registry and items. To record the fixture of a
 * new format, run this file with RECORD=<path>. A recorded fixture never changes.
 */
import { readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { redisStore } from '../../src/store/redis/index.js'
import { type RedisServer, startRedis, until } from '../support/redis.js'
import { type Framework, frameworks, Site } from '../support/site.js'

type Contents = Record<string, { type: string; data: string[] }>

const duration = '60 years'
const LONG = 'A page that is long enough to be compressed. '.repeat(30)
const VALUE = { when: new Date(0), bytes: Buffer.from('é'), map: new Map([[1, null]]) }
/** In place of the id of the server that was recorded. */
const SOME_SERVER = Buffer.from('#'.repeat(40)).toString('hex')

/** The request, and the text that was stored for it. */
const PAGES = [
  ['/plain?b=2&a=1', {}, 'first plain'],
  ['/varied?id=7&ref=x', { 'accept-language': 'de', cookie: 'theme=dark' }, 'first varied'],
  ['/own-vary', { 'x-tier': 'gold' }, 'first own-vary'],
  ['/private', { authorization: 'Bearer a' }, 'first private'],
  ['/long', { 'accept-encoding': 'gzip' }, `first ${LONG}`],
  ['/headers', {}, 'first headers'],
  ['/dependent', {}, 'first dependent'],
  ['/fragment', {}, 'first fragment'],
] as const

/** `word` starts whatever this site renders. */
async function open(redis: RedisServer, word: string) {
  const site = new Site(frameworks[1] as Framework, {
    layers: [redisStore({ client: await redis.connect(), timeout: 10 })],
    now: Date.now,
  })
  const page = (name: string, policy: object) =>
    site.page(`/${name}`, { duration, ...policy }, () => `${word} ${name}`)
  page('plain', { tags: ['news'] })
  page('varied', { varyByParam: 'id', varyByHeader: 'Accept-Language', varyByCookie: 'theme' })
  page('private', { credentials: 'vary' })
  page('dependent', { dependsOn: { keys: ['parent'] } })
  site.page('/own-vary', { duration }, (c) => {
    c.res.setHeader('Vary', 'X-Tier')
    return `${word} own-vary`
  })
  site.page('/long', { duration }, (c) => {
    c.res.setHeader('Content-Type', 'text/plain')
    return `${word} ${LONG}`
  })
  site.page('/headers', {}, (c) => {
    c.res.setHeader('Cache-Control', 'max-age=2000000000')
    return `${word} headers`
  })
  site.page('/fragment', false, (c) =>
    c.outputCache.fragment('box', { duration, varyByControl: { n: 1 } }, () => `${word} fragment`),
  )
  async function texts() {
    const found = []
    for (const [path, headers] of PAGES) {
      found.push((await site.get(path, { host: 'shop.test', ...headers })).text)
    }
    return found
  }
  return { site, texts, data: site.cache.data() }
}

async function serverId(redis: RedisServer): Promise<string> {
  const [, id = ''] = /run_id:(\w+)/.exec(await redis.admin.info('server')) ?? []
  return Buffer.from(id).toString('hex')
}

async function record(): Promise<Contents> {
  const redis = await startRedis()
  const { site, texts, data } = await open(redis, 'first')
  await data.put('parent', 1)
  await data.put('item', VALUE, { region: 'eu', tags: ['things'] })
  // The items are from before a restart, and the pages from after it.
  await redis.admin.save()
  await redis.restart()
  await until(() => data.get('parent'))
  await texts()
  await site.event('store', PAGES.length - 1)
  await until(async () => {
    const { headers } = await site.get('/long', { host: 'shop.test', 'accept-encoding': 'gzip' })
    return headers['content-encoding'] === 'gzip'
  })

  const id = await serverId(redis)
  const contents: Contents = {}
  for (const key of await redis.keys()) {
    const type = await redis.admin.type(key)
    const read = { string: ['get'], hash: ['hgetall'], zset: ['zrange', 0, -1, 'WITHSCORES'] }[type]
    const [command, ...args] = read as [string]
    const reply = await redis.admin.callBuffer(command.toUpperCase(), key, ...args)
    const data = [reply as Buffer]
      .flat()
      .map((part) => part.toString('hex').replaceAll(id, SOME_SERVER))
    contents[key] = { type, data }
  }
  if (process.env.RECORD) writeFileSync(process.env.RECORD, JSON.stringify(contents, null, 2))
  return contents
}

async function restored(contents: Contents, otherId?: string): Promise<RedisServer> {
  const redis = await startRedis()
  const id = otherId ?? (await serverId(redis))
  for (const [key, { type, data }] of Object.entries(contents)) {
    const parts = data.map((hex) => Buffer.from(hex.replaceAll(SOME_SERVER, id), 'hex'))
    // A sorted set is read member first and written score first.
    if (type === 'zset') await redis.admin.call('ZADD', key, ...parts.reverse())
    else await redis.admin.call(type === 'hash' ? 'HSET' : 'SET', key, ...parts)
  }
  return redis
}

const fixture = (name: string): Contents =>
  JSON.parse(readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8'))

describe.each([
  ['this release', record],
  ['format 1', () => fixture('redis-v1.json')],
  ['format 1 after a restart', () => fixture('redis-restarted-v1.json')],
])('what %s stored', (_, contents) => {
  test('is found, and the same invalidations end it', async () => {
    const { site, texts, data } = await open(await restored(await contents()), 'second')
    const stored = PAGES.map(([, , text]) => text)
    expect(await texts()).toEqual(stored)
    expect(await data.get('item', { region: 'eu' })).toEqual(VALUE)

    const renewed = async () => (await texts()).filter((text) => text.startsWith('second'))
    await site.cache.invalidateTags(['news'])
    await site.cache.invalidatePath('/varied?id=7', { host: 'shop.test' })
    await site.cache.invalidatePath('/private/*')
    await data.remove('parent')
    expect(await renewed()).toEqual(
      ['plain', 'varied', 'private', 'dependent'].map((name) => `second ${name}`),
    )
    await site.cache.clear()
    expect(await renewed()).toHaveLength(PAGES.length)
    await data.clearRegion('eu')
    expect(await data.get('item', { region: 'eu' })).toBeUndefined()
    expect(site.errors).toEqual([])
  })

  test('keeps its data items on another server, and none of its pages', async () => {
    const { texts, data } = await open(await restored(await contents(), SOME_SERVER), 'second')
    expect(await data.get('item', { region: 'eu' })).toEqual(VALUE)
    expect((await texts()).filter((text) => text.startsWith('first'))).toEqual([])
  })
})

test('the registry of a later release is left alone, and requests go around the cache', async () => {
  const redis = await restored(fixture('redis-v1.json'))
  const index = 'oc:{registry}:index'
  const setVersion = (version: number) =>
    redis.admin.eval(
      `local state = cmsgpack.unpack(redis.call('HGET', KEYS[1], ''))
      state.version = ${version}
      redis.call('HSET', KEYS[1], '', cmsgpack.pack(state))`,
      1,
      index,
    )
  await setVersion(2)
  const before = await redis.admin.hgetallBuffer(index)
  const { site, texts } = await open(redis, 'second')
  expect((await texts()).filter((text) => text.startsWith('first'))).toEqual([])
  await expect(site.cache.invalidateTags(['news'])).rejects.toMatchObject({
    code: 'ERR_OUTPUT_CACHE_UNDELIVERED',
  })
  expect(site.errors[0]?.message).toMatch(/later release .* format 2/)
  expect(await redis.admin.hgetallBuffer(index)).toEqual(before)

  await setVersion(1)
  await until(async () => (await texts())[1] === 'first varied')
  expect((await texts())[0]).toBe('second plain')
})
