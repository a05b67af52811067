/** One process with both apps, on memory over the Redis whose port it is given. */
import { Redis } from 'ioredis'
import { memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { LIBRARIES, startApp } from './app.js'

const client = new Redis(Number(process.argv[2]), '127.0.0.1', { retryStrategy: () => 20 })
client.on('error', () => {})
const layers = [memoryStore(), redisStore({ client, timeout: 10 })]
const ports = {}
for (const library of LIBRARIES) {
  ports[library] = (await startApp(library, { layers, duration: '20m', onError: () => {} })).port
}
process.on('disconnect', () => process.exit())
process.send?.(ports)
