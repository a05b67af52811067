import Fastify from 'fastify'
import { createOutputCache } from 'http-output-cache'
import { fastifyCache } from 'http-output-cache/fastify'

const cache = createOutputCache({ profiles: { product: { duration: '5m', location: 'server' } } })
const prices = new Map([['tea', 4]])
const app = Fastify()

await app.register(fastifyCache, { cache })
app.addHook('onClose', () => cache.close())

app.get<{ Params: { id: string } }>(
  '/products/:id',
  { config: { outputCache: 'product' } },
  async ({ params: { id } }, reply) => {
    reply.outputCache.tag(`product:${id}`)
    const price = prices.get(id)
    return price === undefined ? reply.callNotFound() : { id, price }
  },
)

app.post<{ Params: { id: string } }>('/products/:id/raise', async ({ params: { id } }, reply) => {
  const price = prices.get(id)
  if (price === undefined) return reply.callNotFound()
  prices.set(id, price + 1)
  await cache.invalidateTags([`product:${id}`])
  return reply.code(204).send()
})

const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
console.log(`Ask twice: curl -i ${origin}/products/tea`)
