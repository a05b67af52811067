// Asks each adapter for one page twice, and prints the answers.
const { once } = require('node:events')
const { createServer } = require('node:http')
const express = require('express')
const { Hono } = require('hono')
const Koa = require('koa')
const load = require('./load.cjs')

const answerOf = async (response) => [response.headers.get('cache-status'), await response.text()]

async function askTwice(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const ask = async () => answerOf(await fetch(`http://127.0.0.1:${server.address().port}/`))
  const answers = [await ask(), await ask()]
  server.close().closeAllConnections()
  return answers
}

function counter() {
  let renders = 0
  return () => `render ${++renders}`
}

async function main() {
  // With `mixed` the cache comes from the CommonJS copy and the adapters from the other.
  const { createOutputCache } =
    process.argv[2] === 'mixed' ? require('http-output-cache') : await load('http-output-cache')
  const { expressCache } = await load('http-output-cache/express')
  const { koaCache } = await load('http-output-cache/koa')
  const { nodeCache } = await load('http-output-cache/node')
  const { honoCache } = await load('http-output-cache/hono')
  const { fetchCache } = await load('http-output-cache/fetch')
  // With `mixed` this is the other copy's.
  const { outputCacheOf } =
    process.argv[2] === 'mixed'
      ? require('http-output-cache/fetch')
      : await load('http-output-cache/fetch')
  const cache = createOutputCache({ profiles: { page: { duration: '1h' } } })
  const pages = { express: counter(), koa: counter(), node: counter(), fetch: counter() }

  const expressApp = express().use(expressCache(cache)('page'))
  expressApp.use((_req, res) => res.send(pages.express()))
  const koaApp = new Koa().use(koaCache(cache)('page'))
  koaApp.use((ctx) => {
    ctx.body = pages.koa()
  })
  const listener = nodeCache(cache, (_req, res) => res.end(pages.node()), 'page')
  const page = (request) => {
    outputCacheOf(request).tag('page')
    return new Response(pages.fetch())
  }
  const handle = fetchCache(cache, page, 'page')
  const call = async () => answerOf(await handle(new Request('http://site.example/')))

  const honoPage = counter()
  const honoApp = new Hono().use((_c, next) => next(), honoCache(cache)('page'))
  honoApp.get('/', (c) => c.text(honoPage()))
  const callHono = async () => answerOf(await honoApp.request('/'))

  const answers = {
    hono: [await callHono(), await callHono()],
    express: await askTwice(expressApp),
    koa: await askTwice(koaApp.callback()),
    node: await askTwice(listener),
    fetch: [await call(), await call()],
  }
  console.log(JSON.stringify(answers))
}

main()
