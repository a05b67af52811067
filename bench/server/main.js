// The measured process. It answers the runner over IPC, so that no extra route is in the app.
import { createServer } from 'node:http'
import { Session } from 'node:inspector/promises'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { keepTickShape } from '../dist/src/output/node/tick-shape.js'
import { listenerOf } from './apps.js'

// The cache does this for its own process. Without it, a peer would lose by the chance of a collection.
keepTickShape()

const seen = { requests: 0, renders: 0, frameworkRuns: 0, missedDeadlines: 0, cache: undefined }
const listener = await listenerOf(JSON.parse(process.argv[2]), seen)
seen.cache?.on('error', (error) => {
  console.error(error.message)
  if (error.message.includes('no answer within')) seen.missedDeadlines++
})
const server = createServer((req, res) => {
  seen.requests++
  listener(req, res)
})
const inspector = new Session()

const commands = {
  cpu() {
    const { user, system } = process.cpuUsage()
    return user + system
  },
  counts() {
    const { cache, ...counts } = seen
    return { ...counts, stats: cache?.stats() }
  },
  async memory() {
    // Buffers are released a turn after the collection that finds them dead.
    for (let pass = 0; pass < 2; pass++) {
      globalThis.gc()
      await nextTurn()
    }
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  },
  async startProfile() {
    inspector.connect()
    await inspector.post('Profiler.enable')
    await inspector.post('Profiler.setSamplingInterval', { interval: 250 })
    await inspector.post('Profiler.start')
  },
  stopProfile: async () => (await inspector.post('Profiler.stop')).profile,
}

process.on('message', async (command) => process.send({ value: await commands[command]() }))
process.on('disconnect', () => process.exit())
server.listen(0, '127.0.0.1', () => process.send({ value: server.address().port }))
