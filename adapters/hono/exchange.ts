import type { Context } from 'hono'
import {
  type Moment,
  REFRESH,
  type ReadListener,
  type ReadWatch,
  type RequestCopy,
} from '../../src/output/exchange.js'
import { FetchExchange } from '../../src/output/fetch/exchange.js'
import { openControlsOf } from '../../src/output/fetch/handler.js'
import { replay } from '../../src/output/fetch/replay.js'
import { parseBody } from '../../src/output/fetch/request.js'
import { watchRequestAt } from '../../src/output/fetch/watched-headers.js'
import type { CacheServices } from '../../src/output/services.js'
import { ContextHead } from './head.js'
import { dispatch, type RefreshMark } from './refresh.js'
import { routesOf } from './routes.js'

/** What Hono's context says about a request. */
export class HonoExchange extends FetchExchange {
  declare readonly head: ContextHead
  readonly holder = this
  readonly isRefresh: boolean
  readonly loadedAt: Moment | undefined
  /** Of this `cached()` among the matched routes. */
  private readonly position: number

  constructor(
    readonly native: Context,
    readonly services: CacheServices,
  ) {
    super(native.req.raw, new ContextHead(native), services.settings.maxBodyBytes)
    const { req, env } = native
    const mark = (req as RefreshMark)[REFRESH]
    this.isRefresh = mark !== undefined || REFRESH in req.raw || env?.incoming?.[REFRESH] === true
    this.loadedAt = mark?.loadedAt
    this.position = req.routeIndex
    // An app's own `getPath` may route by anything.
    if (!isPathOf(this.url, req.path))
      this.routedUrl = `${encodeURIComponent(req.path)} ${this.routedUrl}`
  }

  /** A `fetchCache` or a `nodeCache` around the app hands the request over, as an outer route does. */
  get outputCache(): unknown {
    const { native: c } = this
    const wrapped =
      c.env?.incoming?.url === this.url && !(REFRESH in c.req) ? c.env.outgoing : undefined
    return c.get('outputCache') ?? openControlsOf(this.request) ?? wrapped?.outputCache
  }
  set outputCache(controls: unknown) {
    this.native.set('outputCache', controls as never)
  }

  get user(): unknown {
    const { native: c } = this
    const raw = c.req.raw as { user?: unknown; auth?: unknown }
    return c.get('user') || c.get('jwtPayload') || c.get('authUser') || raw.user || raw.auth
  }
  get session(): unknown {
    return this.native.get('session')
  }
  /** Where `languageDetector` keeps it. */
  get language(): string | undefined {
    const language: unknown = this.native.get('language')
    return typeof language === 'string' ? language : undefined
  }
  /** Hono 5 winds `routeIndex` back as middleware returns, so this looks ahead for the handler. */
  get route(): string | undefined {
    const ahead = routesOf(this.native).slice(Math.max(this.position, this.native.req.routeIndex))
    return (ahead.find(({ method }) => method !== 'ALL') ?? ahead[0])?.path
  }

  /** A validator before the cache has used the body up, and Hono has kept it. */
  override async readBody(maxBytes: number): Promise<void> {
    const { req } = this.native
    const kept = req.bodyCache.arrayBuffer ?? req.bodyCache.text
    if (!kept || !req.raw.bodyUsed) return super.readBody(maxBytes)
    const request = new Request(req.url, { method: 'POST', body: await kept })
    this.parsedBody = await parseBody(request, this.headers, maxBytes)
  }

  override watchReads(listener: ReadListener): ReadWatch {
    this.keepHeaders()
    this.handRequest()
    return watchRequestAt(this.native.req, listener)
  }

  override handOn(): Request {
    this.handRequest()
    this.head.followContext()
    return super.handOn()
  }

  replay(changes: RequestCopy, signal: AbortSignal): Promise<number | undefined> {
    const { native, request, services } = this
    const members = Object.entries(request)
    const loadedAt = members.length > 0 ? (this.outputCache as Moment) : undefined
    this.keepHeaders()
    return replay({ request, members, headers: this.headers }, changes, signal, (copy) =>
      dispatch(native, copy, services, loadedAt),
    )
  }

  /** The cache has made a copy, where it had to hide a condition and the headers were immutable. */
  private handRequest(): void {
    if (!this.isHandedOn) this.native.req.raw = this.request
  }
}

function isPathOf(url: string, path: string): boolean {
  return url.startsWith(path) && (url.length === path.length || url[path.length] === '?')
}
