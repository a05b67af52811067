/** Plays a scenario against an app with the cache and its twin without. */
import { once } from 'node:events'
import { get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { adapterApiOf } from '../../src/output/adapter-api.js'
import type { Framework, PendingReply, Reply, Site } from '../support/site.js'
import { buildApp, type Data } from './app.js'
import { sources } from './branches.js'
import { dialects } from './dialects.js'
import { AUTHOR, DOWNLOAD, FAILURE, TAG } from './handler.js'
import { difference, exactDifference, type Outcome, opaque, type Question } from './oracle.js'
import type { AppPlan, Ask, Scenario, Step } from './scenario.js'

/** How often each kind of answer was compared. */
export type Coverage = Record<string, number>
type Request = Question & { path: string }

/** Milliseconds after which a response counts as hung. It is less than `coalesceTimeout`. */
const PATIENCE = 5000
const CUT = [206, 304, 416]
/** The inputs that change a page and are in no key. */
const UNKEYED = /^(x-fault|utm_.*|_ga)$/
const CONDITIONAL = /^(if-.*|range)$/

function outcomeOf(reply: PendingReply, who: string): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`The ${who} app hangs`)), PATIENCE)
    reply.then(resolve, () => resolve('broken')).finally(() => clearTimeout(timer))
  })
}

function without(request: Request, names: RegExp): Request {
  const headers = Object.entries(request.headers).filter(([name]) => !names.test(name))
  return { ...request, headers: Object.fromEntries(headers) }
}

/** The request without the parameters and the cookie that no key holds. */
function withoutIgnored({ path, headers, ...rest }: Request): Request {
  const cookie = headers.cookie?.replace(/_ga=[^;]*(; )?/, '')
  const request = { ...rest, path: path.replace(/[?&]utm_.*/, ''), headers: { ...headers, cookie } }
  return cookie ? request : without(request, /^cookie$/)
}

function beyondAscii(outcome: Outcome): string[] {
  const values = outcome === 'broken' ? [] : Object.values(outcome.headers).map(String)
  return values.filter((value) => /[^ -~]/.test(value))
}

class Twins {
  readonly data: Data = { version: 0 }
  readonly cached: Site
  readonly plain: Site
  /** The whole responses that the client has had, by path. */
  readonly #seen = new Map<string, Reply[]>()
  #requests = 0
  /** Requests to the cached app, refreshes included, that have not emitted `close`. */
  #open = 0

  constructor(
    readonly framework: Framework,
    readonly plan: AppPlan,
    readonly coverage: Coverage,
  ) {
    this.cached = buildApp(framework, plan, this.data, true)
    this.plain = buildApp(framework, plan, this.data, false)
    this.cached.server.prependListener('request', (req) => {
      this.#open += 1
      req.on('close', () => this.#open--)
    })
  }

  async play(step: Step): Promise<void> {
    const { cache } = this.cached
    if ('ask' in step) await this.#ask(step.ask)
    else if ('together' in step) await Promise.all(step.together.map((ask) => this.#ask(ask)))
    else if ('abort' in step) await this.#abort(step.abort, step.at, step.beside)
    else if ('advance' in step) this.cached.advance(step.advance)
    else if ('soften' in step) await cache.invalidateTags(TAG, { soft: true })
    else {
      // Only an invalidation stops a render that is under way, so an expiry lets renders end.
      if (step.change === 'expiry') await this.settle()
      this.data.version += 1
      if (step.change === 'tag') await cache.invalidateTags(TAG)
      else if (step.change === 'path') await cache.invalidatePath('/pages/*')
      else if (step.change === 'clear') await cache.clear()
      else this.cached.advance(100_000)
    }
  }

  /** Each request closes, and each miss ends in a store or a refusal. */
  async settle(): Promise<void> {
    const { miss, store, refuse } = this.cached.events
    const { refreshes } = adapterApiOf(this.cached.cache).services
    const deadline = Date.now() + PATIENCE
    while (Date.now() < deadline) {
      await sleep(2)
      if (this.#open + refreshes.size === 0 && store.length + refuse.length >= miss.length) return
    }
    throw new Error(this.#open ? 'A request never closes' : 'A miss is neither stored nor refused')
  }

  /** Without the cache, a client that stops reading holds nobody else up. */
  async readSlowly(writer: string): Promise<void> {
    const request = { ...this.#request({} as Ask), path: `/large?writer=${writer}` }
    const slow = get({ ...request, host: '127.0.0.1', port: await this.cached.listen() })
    try {
      await once(slow, 'response')
      await this.#compare(request)
    } finally {
      slow.destroy()
    }
  }

  async #abort(ask: Ask, at: string, beside: Ask): Promise<void> {
    const request = this.#request(ask)
    const arrival = new Promise((resolve) => this.cached.server.once('request', resolve))
    const reply = this.cached.request(request.path, request)
    const leave = Promise.race([
      at === 'arrival' ? arrival : reply.firstChunk,
      outcomeOf(reply, 'cached'),
    ])
    await Promise.all([leave.then(reply.abort), this.#ask(beside)])
  }

  #request(ask: Ask): Request {
    const { page, method, query, campaign, cookies, tenant, condition, fault, ...plain } = ask
    const search = [query, campaign, fault === 'tracking' && 'utm_source=mail']
      .filter(Boolean)
      .join('&')
    const path = `/pages/${(page ?? 0) % this.plan.pages.length}${search && `?${search}`}`
    const seen = this.#seen.get(path) ?? []
    const [first, last] = [seen[0]?.headers, seen.at(-1)?.headers]
    const conditions = {
      'last tag': { 'if-none-match': last?.etag },
      'first tag': { 'if-none-match': first?.etag && `"other", ${first.etag}` },
      'other tag': { 'if-none-match': '"other"', 'if-modified-since': last?.['last-modified'] },
      'any tag': { 'if-none-match': '*' },
      date: { 'if-modified-since': last?.['last-modified'] },
      'if-range': { 'if-range': last?.etag, range: plain.range ?? 'bytes=3-20' },
    }
    // A range of what inner middleware has encoded is right, but the client cannot decode it.
    const isCut = plain.range !== undefined || condition === 'if-range'
    if (isCut && this.plan.inner.includes('compression')) plain['accept-encoding'] = undefined
    const headers = Object.entries({
      ...plain,
      ...(condition && conditions[condition]),
      cookie: cookies?.filter(Boolean).join('; ') || undefined,
      host: 'shop.example',
      'x-request-id': `request-${++this.#requests}`,
      'x-tenant': tenant ?? 'a',
      'x-fault': fault,
    }).filter((entry): entry is [string, string] => entry[1] !== undefined)

    const held = new Map<string, Buffer[]>()
    for (const { headers, body } of seen) {
      for (const validator of [headers.etag && opaque(headers.etag), headers['last-modified']])
        if (validator) held.set(validator, [...(held.get(validator) ?? []), body])
    }
    return {
      path,
      method: method ?? 'GET',
      headers: Object.fromEntries(headers),
      held,
      mayBeEarly: this.plan.mount === 'early',
      failsInRace: this.#failsInRace({ ...plain, method, fault } as Ask),
    }
  }

  /**
   * Koa 2 answers a stream's error with a 500 unless the head has gone out. Behind koa-compress the
   * head goes out with zlib's first bytes, which come from another thread, before or after the error.
   */
  #failsInRace({ method, fault, 'accept-encoding': accepted = 'identity' }: Ask): boolean {
    const isCompressed =
      [...this.plan.outer, ...this.plan.inner].includes('compression') &&
      method !== 'HEAD' &&
      accepted !== 'identity'
    return this.framework.name === 'Koa 2' && fault === 'half a stream' && isCompressed
  }

  #ask(ask: Ask): Promise<void> {
    return this.#compare(this.#request(ask))
  }

  async #compare(request: Request): Promise<void> {
    const got = await outcomeOf(this.cached.request(request.path, request), 'cached')
    if ('dryRun' in this.plan.policy) return this.#compareExactly(request, got)
    const isFromStore = got !== 'broken' && /^hit|collapsed|fwd-status/.test(got.cacheStatus ?? '')

    // A stored page knows nothing of this request's fault. Any other answer has met it.
    let whole = without({ ...request, method: 'GET' }, CONDITIONAL)
    const references = [whole, request]
    if (isFromStore) {
      whole = without(whole, /^x-fault$/)
      references.unshift(withoutIgnored(whole))
    }
    const isAsWritten =
      !isFromStore && got !== 'broken' && !CUT.includes(got.status) && request.method === 'GET'
    const isExact = isAsWritten || beyondAscii(got).length === 0
    const spellings = isExact ? [] : await this.#spellings(references[0]!)
    const differences: string[] = []
    for (const reference of references) {
      const want = await outcomeOf(this.plain.request(reference.path, reference), 'uncached')
      // The twin's own answer to a HEAD has no body to measure a length by.
      const method = reference.method === 'HEAD' ? 'GET' : request.method
      const found = difference({ ...request, method, spellings }, got, want)
      if (!found) return this.#record(request, got)
      differences.push(found)
    }
    const how = got === 'broken' ? got : `${got.status}, ${got.cacheStatus}`
    throw new Error(`${differences.join('; or ')} (${request.headers['x-request-id']}: ${how})`)
  }

  async #compareExactly(request: Request, got: Outcome): Promise<void> {
    const want = await outcomeOf(this.plain.request(request.path, request), 'uncached')
    const found = exactDifference(request, got, want)
    if (found) throw new Error(`${found} (${request.headers['x-request-id']})`)
    this.#record(request, got)
  }

  /**
   * Node encodes a header by the body that follows it, and a stored page keeps the bytes of its
   * miss. That miss may have had any content coding, or less than the body and so the value as set.
   */
  async #spellings({ path, headers }: Request): Promise<string[]> {
    const replies = ['identity', 'gzip'].map((coding) =>
      outcomeOf(this.plain.get(path, { ...headers, 'accept-encoding': coding }), 'uncached'),
    )
    return [AUTHOR, DOWNLOAD, ...(await Promise.all(replies)).flatMap(beyondAscii)]
  }

  #record({ path, method }: Request, got: Outcome): void {
    const kinds = ['compared']
    if (got === 'broken') kinds.push(got)
    else {
      if (got.hit) kinds.push('hit', `${got.status} hit`)
      if (got.detail) kinds.push(got.detail)
      if (got.hit && got.vary.some((name) => name in sources)) kinds.push('hit by a read')
      if (got.hit && got.headers['content-encoding']) kinds.push('encoded hit')
      if (method === 'GET' && !CUT.includes(got.status))
        this.#seen.set(path, [...(this.#seen.get(path) ?? []), got])
    }
    for (const kind of kinds) this.coverage[kind] = (this.coverage[kind] ?? 0) + 1
  }
}

/** Rejects at the first difference. */
export async function run(framework: Framework, scenario: Scenario, coverage: Coverage) {
  const dialect = dialects[framework.family]
  const { app, steps, slowReader }: Scenario = dialect.adapt?.(scenario) ?? scenario
  const twins = new Twins(framework, app, coverage)
  try {
    for (const step of steps) await twins.play(step)
    if (slowReader) await twins.readSlowly(slowReader)
    await twins.settle()
    const error = twins.cached.errors.find(
      ({ cause }) => !(dialect.reportsThrows && (cause as Error)?.message === FAILURE),
    )
    if (error) throw error
    // No `Cache-Status` tells of an echo in a streamed body.
    if (twins.cached.events.refuse.some(({ reason }) => reason === 'echo')) coverage.echo ??= 1
    const mismatch = twins.cached.events.mismatch.find(
      ({ inputs }) => !inputs.some(({ name }) => UNKEYED.test(name)),
    )
    if (mismatch) throw new Error(`A mismatch without a cause: ${JSON.stringify(mismatch)}`)
  } finally {
    for (const site of [twins.cached, twins.plain]) {
      site.server.close()
      site.server.closeAllConnections()
      await site.cache.close()
    }
  }
}
