import { setTimeout as sleep } from 'node:timers/promises'
import type { Reply } from '../workload/client.js'
import { isSignedIn, type Mounted, type Render } from './caches.js'

/** A running app with an empty cache. */
export interface Site extends Pick<Mounted, 'removeUrl' | 'removeTagged'> {
  /** What the handler does, which a case may replace. */
  render: Render
  readonly renders: number
  get(path: string, headers?: Record<string, string>): Promise<Reply>
}

const says = ({ body }: Reply, text: string): boolean => String(body) === text

/** Each case resolves to whether the cache did what its name says. */
export const CASES: Record<string, (site: Site) => Promise<boolean>> = {
  async "Keeps a signed-in user's page from others"(site) {
    site.render = async (req) => (isSignedIn(req) ? 'Your account' : 'Sign in')
    await site.get('/a', { Cookie: 'sid=1' })
    return says(await site.get('/a'), 'Sign in')
  },

  async "Keeps one visitor's `Set-Cookie` from the next"(site) {
    site.render = async (_req, res) => {
      res.setHeader('Set-Cookie', `sid=${site.renders}`)
      return 'Welcome'
    }
    const [first, second] = [await site.get('/a'), await site.get('/a')]
    return String(first.headers['set-cookie']) !== String(second.headers['set-cookie'])
  },

  async 'Follows `Vary: Accept-Language`'(site) {
    site.render = async (req, res) => {
      res.setHeader('Vary', 'Accept-Language')
      return req.headers['accept-language'] === 'de' ? 'Hallo' : 'Hello'
    }
    await site.get('/a', { 'Accept-Language': 'de' })
    return says(await site.get('/a', { 'Accept-Language': 'en' }), 'Hello')
  },

  async 'Does not store a 500'(site) {
    site.render = () => Promise.reject(new Error('The database is down'))
    await site.get('/a')
    site.render = async () => 'Back'
    return says(await site.get('/a'), 'Back')
  },

  async 'Answers `If-None-Match` with a 304'(site) {
    const { etag = '' } = (await site.get('/a')).headers
    return (await site.get('/a', { 'If-None-Match': etag })).status === 304 && site.renders === 1
  },

  async 'Renders once for 30 concurrent misses'(site) {
    site.render = () => sleep(300, 'Slow')
    const replies = await Promise.all(Array.from({ length: 30 }, () => site.get('/a')))
    return site.renders === 1 && replies.every((reply) => says(reply, 'Slow'))
  },

  async 'Removes pages by a tag or group'(site) {
    const getBoth = (): Promise<Reply[]> => Promise.all([site.get('/a'), site.get('/b')])
    await getBoth()
    site.render = async () => 'New'
    await site.removeTagged?.()
    return (await getBoth()).every((reply) => says(reply, 'New'))
  },

  async 'Drops a page that is invalidated while it renders'(site) {
    site.render = async () => {
      site.render = async () => 'New'
      await site.removeUrl('/a')
      return 'Old'
    }
    await site.get('/a')
    return says(await site.get('/a'), 'New')
  },

  async 'Gives a hit to a browser with an unknown cookie'(site) {
    await site.get('/a')
    await site.get('/a', { Cookie: 'consent=yes' })
    return site.renders === 1
  },
}

/** A cache that stored nothing would pass most cases, so each setup must pass this one first. */
export async function storesAndRemoves(site: Site): Promise<boolean> {
  await site.get('/a')
  site.render = async () => 'New'
  const isStored = !says(await site.get('/a'), 'New')
  await site.removeUrl('/a')
  return isStored && says(await site.get('/a'), 'New')
}
