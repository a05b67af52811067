// Prints, after each request, its Cache-Status and whether the parser of user agents is loaded.
const { once } = require('node:events')
const { createServer } = require('node:http')
const load = require('./load.cjs')

async function main() {
  const { createOutputCache } = await load('http-output-cache')
  const { nodeCache } = await load('http-output-cache/node')
  const cache = createOutputCache()
  const page = (_req, res) => res.end('page')
  const routes = {
    '/plain': nodeCache(cache, page, { duration: 60 }),
    '/browser': nodeCache(cache, page, { duration: 60, varyByCustom: 'browser' }),
  }
  const server = createServer((req, res) => routes[req.url](req, res)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const get = async (path, version) => {
    const headers = { 'user-agent': `Mozilla/5.0 (X11; Linux) Gecko/20100101 Firefox/${version}` }
    const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers })
    await response.text()
    const isLoaded = Object.keys(require.cache).some((file) => /node_modules.bowser/.test(file))
    return [/hit|miss/.exec(response.headers.get('cache-status'))[0], isLoaded]
  }
  const steps = [await get('/plain', '120.0')]
  for (const version of ['120.0', '120.1', '121.0']) steps.push(await get('/browser', version))
  console.log(JSON.stringify(steps))
  server.close().closeAllConnections()
  await cache.close()
}

main()
