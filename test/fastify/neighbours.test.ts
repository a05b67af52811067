import { Readable } from 'node:stream'
import * as zlib from 'node:zlib'
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import etag from '@fastify/etag'
import helmet from '@fastify/helmet'
import session from '@fastify/session'
import { describe, expect, test, vi } from 'vitest'
import { ARTICLE, createApp } from './support.js'

const GZIP = { 'accept-encoding': 'gzip' }
const SESSION = { secret: 's'.repeat(32), cookie: { secure: false }, saveUninitialized: false }

describe.each(['before', 'after'])('registered %s the plugin', (order) => {
  async function siteWith(add, cacheOptions = {}) {
    const site = createApp(cacheOptions)
    if (order === 'after') await site.register()
    await add(site.app)
    if (order === 'before') await site.register()
    return site
  }

  test('hooks set their own headers on each hit, and change the body once', async () => {
    const site = await siteWith((app) => {
      app.addHook('onRequest', async (request, reply) => void reply.header('x-in', request.id))
      app.addHook('onSend', async (request, reply, payload) => {
        if (request.id === 'req-1') reply.header('x-first', 'yes')
        reply.header('x-out', request.id)
        return payload.replace('run', `${request.id} run`)
      })
    })
    site.page('/')
    await site.get('/')
    const hit = await site.get('/')
    expect(hit).toMatchObject({
      ...{ hit: true, text: 'req-2 run 1' },
      headers: { 'x-in': 'req-2', 'x-out': 'req-2' },
    })
    expect([hit.headers['x-first'], hit.headers.etag]).toEqual([undefined, undefined])
  })

  test.each([
    ['text', () => ARTICLE],
    ['a stream', (_request, reply) => reply.type('text/plain').send(Readable.from([ARTICLE]))],
  ])('@fastify/compress leaves hits of %s to the stored encodings', async (_name, handler) => {
    const createGzip = vi.fn(zlib.createGzip)
    const site = await siteWith((app) => app.register(compress, { zlib: { createGzip } }))
    site.page('/', handler)
    const stored = site.stored()
    expect(await site.get('/', GZIP)).toMatchObject({ text: ARTICLE, hit: false })
    await stored
    const hit = await site.get('/', GZIP)
    expect(hit).toMatchObject({ text: ARTICLE, hit: true, headers: { 'content-encoding': 'gzip' } })
    expect(hit.vary).toEqual(['accept-encoding'])
    expect(createGzip).toHaveBeenCalledOnce()
    expect(await site.get('/')).toMatchObject({ raw: Buffer.from(ARTICLE), hit: true })
    expect((await site.get('/', { ...GZIP, 'if-none-match': hit.headers.etag })).status).toBe(304)
    expect(await site.get('/', { ...GZIP, range: 'bytes=0-2' })).toMatchObject({ text: 'All' })
  })

  test('@fastify/compress encodes a hit that a hook has changed', async () => {
    const site = await siteWith((app) => app.register(compress))
    site.app.addHook('onSend', async (_request, _reply, payload) => `${payload}!`)
    site.page('/', () => ARTICLE)
    await Promise.all([site.stored(), site.get('/')])
    expect(await site.get('/', GZIP)).toMatchObject({
      ...{ hit: true, text: `${ARTICLE}!` },
      headers: { 'content-encoding': 'gzip' },
    })
  })

  test('@fastify/cors and helmet answer each request for itself', async () => {
    const origins = ['https://a.example', 'https://b.example']
    const site = await siteWith(async (app) => {
      await app.register(cors, { origin: origins })
      await app.register(helmet, { enableCSPNonces: true })
    })
    site.page('/')
    site.page('/nonce', (_request, reply) => reply.cspNonce.script)
    const policies = new Set()
    for (const origin of [...origins, undefined, origins[0]]) {
      const { text, headers, vary } = await site.get('/', origin ? { origin } : {})
      expect([text, headers['access-control-allow-origin']]).toEqual(['run 1', origin])
      expect(vary).toContain('origin')
      policies.add(headers['content-security-policy'])
    }
    expect(policies.size).toBe(4)
    expect((await site.get('/nonce')).detail).toBe('nonce')
  })

  test('@fastify/etag answers 304 on a miss and on a hit', async () => {
    const site = await siteWith((app) => app.register(etag))
    site.page('/', () => 'page')
    const known = { 'if-none-match': (await site.get('/')).headers.etag }
    expect(await site.get('/', known)).toMatchObject({ status: 304, hit: true })
    await site.cache.clear()
    expect(await site.get('/', known)).toMatchObject({ status: 304, hit: false })
    expect(await site.get('/')).toMatchObject({ status: 200, text: 'page', hit: true })
  })

  test('@fastify/cookie: a read joins the key, and a cookie that is set goes to one client', async () => {
    const site = await siteWith((app) => app.register(cookie), { credentialCookies: 'sid' })
    site.app.addHook('preHandler', async (request, reply) => {
      if (request.headers['x-new']) reply.setCookie('visitor', 'new')
    })
    site.page('/', (request) => request.cookies.theme ?? 'plain')
    site.page('/sets', (_request, reply) => reply.setCookie('a', 'b').send('page'))
    const dark = { cookie: 'theme=dark' }
    expect(await site.texts('/', dark, {}, dark, {})).toEqual(['dark', 'plain', 'dark', 'plain'])
    expect(site.runs).toBe(2)
    const greeted = await site.get('/', { 'x-new': '1' })
    expect([greeted.hit, greeted.lines('set-cookie').length]).toEqual([true, 1])
    expect(greeted.headers['cache-control']).toContain('private')
    expect((await site.get('/')).lines('set-cookie')).toEqual([])
    expect((await site.get('/sets')).detail).toBe('set-cookie')
  })

  test('@fastify/session: a session with data is a user', async () => {
    const add = (app) => app.register(cookie).register(session, SESSION)
    const site = await siteWith(add, { credentialCookies: 'another' })
    site.page('/', (request) => request.session.name ?? 'nobody')
    site.page('/in', (request) => Object.assign(request.session, { name: 'ann' }).name)
    const [line] = (await site.get('/in')).lines('set-cookie')
    const ann = { cookie: line.split(';')[0] }
    expect(await site.texts('/', {}, ann, {})).toEqual(['nobody', 'ann', 'nobody'])
    expect(site.runs).toBe(3)
    expect((await site.get('/in')).hit).toBe(false)
  })
})
