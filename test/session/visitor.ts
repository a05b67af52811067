import { send } from '../support/client.js'

/** Sends back every cookie that it was given, even one that has expired or been deleted. */
export function visitor() {
  const jar = new Map<string, string>()
  async function request(port: number, query = '') {
    const cookie = [...jar.values()].join('; ')
    const reply = await send(port, `/?${query}`, { headers: cookie ? { cookie } : {} })
    for (const line of query.includes('logout') ? [] : reply.lines('set-cookie')) {
      jar.set(line.split('=')[0]!, line.split(';')[0]!)
    }
    return reply
  }
  const ask = async (port: number, query = '') => (await request(port, query)).text
  return Object.assign(ask, { request, jar })
}
