// Prints the README's table of what this package and four other caches do in the same cases.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { Client } from '../workload/client.js'
import { table } from '../workload/table.js'
import { CACHES, type Mount, type Render } from './caches.js'
import { CASES, type Site, storesAndRemoves } from './cases.js'

type Case = (site: Site) => Promise<boolean>

async function passes(run: Case, mount: Mount, tuned: boolean): Promise<boolean> {
  const state = { renders: 0, render: (async () => 'Page') as Render }
  const mounted = await mount((req, res) => {
    state.renders++
    return state.render(req, res)
  }, tuned)
  const server = createServer(mounted.listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const client = new Client((server.address() as AddressInfo).port)
  const get: Site['get'] = (path, headers = {}) => client.get(path, headers)
  try {
    return await run(Object.assign(state, mounted, { get }))
  } finally {
    client.close()
    server.close()
    await mounted.close()
  }
}

async function verdict(run: Case, mount: Mount): Promise<string> {
  if (await passes(run, mount, false)) return 'yes'
  return (await passes(run, mount, true)) ? 'with an option' : 'no'
}

for (const [name, mount] of Object.entries(CACHES)) {
  for (const tuned of [false, true]) {
    if (!(await passes(storesAndRemoves, mount, tuned)))
      throw new Error(`${name} is set up wrongly`)
  }
}

const rows: string[][] = []
for (const [name, run] of Object.entries(CASES)) {
  const row = [name]
  for (const mount of Object.values(CACHES)) row.push(await verdict(run, mount))
  rows.push(row)
}
console.log(table(['', ...Object.keys(CACHES)], rows))
// apicache keeps a timer for each page until it would have expired.
process.exit()
