// Starts the shop twice: in Express on PORT, and in Koa on the next port.
import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'
import { expressShop } from './express.js'
import { koaShop } from './koa.js'

async function listen(app: RequestListener, port: number): Promise<string> {
  const server = createServer(app).listen(port, '127.0.0.1')
  try {
    await once(server, 'listening')
  } catch (error) {
    console.error(`${(error as Error).message}\nChoose another port: PORT=4000 npm run demo`)
    process.exit(1)
  }
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

const port = Number(process.env.PORT || 3000)
const shop = await listen(expressShop(), port)
// Port 0 lets the system choose.
const twin = await listen(koaShop().callback(), port && port + 1)

console.log(`Express: ${shop}
Koa:     ${twin}

Open either in a browser, or try these on either port. Watch the Cache-Status header and the
render number at the foot of each page.

A slow page. Ask twice: the second answer is a hit.
  curl -i ${shop}/bestsellers
A 304, for the ETag of that hit.
  curl -i ${shop}/bestsellers -H 'If-None-Match: <ETag>'
One page per id, whatever else is in the query.
  curl -i '${shop}/product?id=1&from=mail'
One page per query, leaving out tracking parameters.
  curl -i '${shop}/search?q=tea&utm_source=mail&gclid=Cj0KCQ'
One page per header value, cookie value, browser, delivery zone and host.
  curl -i ${shop}/welcome -H 'Accept-Language: fr'
  curl -i ${shop}/prices -b currency=EUR
  curl -i ${shop}/help -A 'Mozilla/5.0 Firefox/140.0'
  curl -i ${shop}/delivery -H 'X-Country: JP'
  curl -i ${shop}/ -H 'Host: tea.example'
A request with a credential goes around the cache. Other cookies change nothing.
  curl -i ${shop}/bestsellers -H 'Authorization: Bearer demo'
  curl -i ${shop}/bestsellers -b shop_session=demo
  curl -i ${shop}/bestsellers -b consent=granted
An invalidation: every page that shows this price renders anew.
  curl -i -X POST '${shop}/discount?id=1'
A shared page with your name filled in. Edit examples/shop/news.txt and it renders anew.
  curl -i ${shop}/news -b name=friend
A page that is never cached, with a fragment that it shares with the news.
  curl -i ${shop}/basket
The counters, as JSON and for Prometheus.
  curl ${shop}/stats
  curl ${shop}/metrics
The inspector, for a browser: what is cached, what is not, and why.
  ${shop}/inspector

Ctrl+C stops both.`)
