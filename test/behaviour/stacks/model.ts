import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect } from 'vitest'
import { isRefresh } from '../../../src/index.js'
import type { Exchange, PendingReply, Reply, Site } from '../../support/site.js'
import { cookiesFrom } from './traffic.js'

const duration = 10
const staleWindow = 10

export const policies = {
  plain: {},
  personal: { credentials: 'vary' },
  stale: { staleWhileRevalidate: staleWindow, staleIfError: staleWindow },
}

export type Page = keyof typeof policies
export type Outcome = 'page' | 'throw' | 'cookie' | 'private'
export type Target = 'tag' | 'late tag' | 'path' | 'everything'

interface Ask {
  page: Page
  user: string
  language: string
}

export type Step =
  | ({ do: 'ask' } & Ask)
  | { do: 'finish'; which: number; outcome: Outcome }
  | { do: 'abort'; which: number }
  | { do: 'invalidate'; page: Page; target: Target; soft: boolean }
  | { do: 'advance'; seconds: number }

/** What a page says about the render that made it. */
interface Render extends Ask {
  /** The step at which the asking request was sent. */
  askedAt: number
  /** The step at which the handler read its data. */
  readAt: number
  finishedTime: number
  outcome: Outcome
}

interface Visit extends Ask {
  askedAt: number
  askedTime: number
  /** The last steps before this one that invalidated the page. */
  invalidated: { hard: number; soft: number }
  reply: PendingReply
  closed?: Promise<unknown>
  aborted?: boolean
  threw?: boolean
}

/** Plays steps against a site, and knows which pages each visitor may be given. */
export class Model {
  readonly #site: Site
  readonly #visits = new Map<number, Visit>()
  readonly #renders: ((outcome: Outcome) => void)[] = []
  readonly #invalidated = {
    plain: { hard: 0, soft: 0 },
    personal: { hard: 0, soft: 0 },
    stale: { hard: 0, soft: 0 },
  }
  #step = 0
  #draining = false
  #onArrival = () => {}

  constructor(site: Site) {
    this.#site = site
    site.use(site.middleware((c) => this.#arrive(c)))
    for (const page of Object.keys(policies) as Page[]) {
      const policy = { duration, tags: [page], ignoreHeaders: 'x-step', ...policies[page] }
      site.page(`/${page}`, policy, (c) => this.#render(c, page))
    }
  }

  async play(step: Step): Promise<void> {
    this.#step += 1
    if (step.do === 'ask') await this.#ask(step)
    else if (step.do === 'abort') await this.#abort(step.which)
    else if (step.do === 'invalidate') await this.#invalidate(step.page, step.target, step.soft)
    else if (step.do === 'advance') this.#site.advance(step.seconds)
    else this.#renders.splice(step.which % this.#renders.length, 1)[0]?.(step.outcome)
    await nextTurn()
  }

  /** Lets every render finish, and judges the reply of everyone who stayed for it. */
  async verify(): Promise<void> {
    this.#step += 1
    this.#draining = true
    for (const finish of this.#renders) finish('page')
    for (const visit of this.#visits.values()) {
      if (!visit.aborted) judge(visit, await visit.reply)
    }
    // Hono's `onError` does not hear of a throw in a refresh, so the cache reports it.
    const isOfRefresh = ({ message }: Error) => message === 'The handler failed: render failed'
    expect(this.#site.errors.filter((error) => !isOfRefresh(error))).toEqual([])
  }

  #ask({ page, user, language }: Ask): Promise<void> {
    const credential = user === 'ann' ? { authorization: user } : { cookie: `sid=${user}` }
    const headers = {
      'x-step': String(this.#step),
      'x-lang': language,
      ...(user && credential),
    }
    this.#visits.set(this.#step, {
      page,
      user,
      language,
      askedAt: this.#step,
      askedTime: this.#site.now,
      invalidated: { ...this.#invalidated[page] },
      reply: this.#site.get(`/${page}`, headers as Record<string, string>),
    })
    return new Promise((resolve) => {
      this.#onArrival = resolve
    })
  }

  #visitOf(c: Exchange): Visit {
    return this.#visits.get(Number(c.header('x-step'))) as Visit
  }

  #arrive(c: Exchange): void {
    if (isRefresh(c.req)) return
    this.#visitOf(c).closed = once(c.res, 'close')
    this.#onArrival()
  }

  async #abort(which: number): Promise<void> {
    const visit = [...this.#visits.values()].at(-1 - which)
    if (!visit) return
    visit.aborted = true
    visit.reply.abort()
    await visit.closed
  }

  async #invalidate(page: Page, target: Target, soft: boolean): Promise<void> {
    const { cache } = this.#site
    if (target === 'everything') {
      for (const each of Object.values(this.#invalidated)) each.hard = this.#step
      await cache.clear()
      return
    }
    this.#invalidated[page][soft ? 'soft' : 'hard'] = this.#step
    if (target === 'path') await cache.invalidatePath(`/${page}`, { soft })
    else
      await cache.invalidateTags([target === 'tag' ? page : `late-${page}`], {
        soft,
      })
  }

  async #render(c: Exchange, page: Page): Promise<Render> {
    const visit = this.#visitOf(c)
    const readAt = this.#step
    const outcome = this.#draining
      ? 'page'
      : await new Promise<Outcome>((resolve) => this.#renders.push(resolve))
    if (outcome === 'throw') {
      visit.threw = true
      throw new Error('render failed')
    }
    if (outcome === 'cookie') c.setCookie('step', String(visit.askedAt))
    if (outcome === 'private') c.set('Cache-Control', 'private')
    c.set('Vary', 'X-Lang')
    c.outputCache.tag(`late-${page}`)
    return {
      page,
      user: c.header('authorization') ?? c.header('cookie')?.slice('sid='.length) ?? '',
      language: c.header('x-lang') ?? '',
      askedAt: visit.askedAt,
      readAt,
      finishedTime: this.#site.now,
      outcome,
    }
  }
}

function judge(visit: Visit, reply: Reply): void {
  const { page, user, language, askedAt, invalidated } = visit
  const about = `the request of step ${askedAt} (${reply.cacheStatus}) got ${reply.text}`
  if (reply.status !== 200) {
    expect({ status: reply.status, threw: visit.threw }, about).toEqual({
      status: 500,
      threw: true,
    })
    return
  }
  const render: Render = JSON.parse(reply.text)
  const servedStale = page === 'stale' && /ttl=(-|0)/.test(reply.cacheStatus ?? '')
  const lifetime = duration + (servedStale ? staleWindow : 0)

  expect(render, about).toMatchObject({ page, user, language })
  expect(render.readAt, about).toBeGreaterThanOrEqual(invalidated.hard)
  if (!servedStale) expect(render.readAt, about).toBeGreaterThanOrEqual(invalidated.soft)
  expect(visit.askedTime - render.finishedTime, about).toBeLessThanOrEqual(lifetime * 1000)
  if (render.outcome !== 'page') expect(render.askedAt, about).toBe(askedAt)
  expect(cookiesFrom(reply), about).toBe(render.outcome === 'cookie' ? `step=${askedAt}` : '')
  if (user || render.outcome !== 'page') {
    expect(reply.headers['cache-control'] ?? '', about).not.toMatch('public')
  }
}
