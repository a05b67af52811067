import type { ReasonEvent, RequestEvent } from '../observe/events.js'
import type { Observer } from '../observe/observer.js'
import type { Reason } from '../observe/reasons.js'
import { type RouteLabels, RouteTable } from '../observe/route-table.js'
import { splitUrl } from '../output/key/query.js'
import { History, type Outcomes, requestsOf } from './history.js'

/** Clients choose the names of cookies, and paths. */
const MAX_NAMES = 5
const MAX_NAME_LENGTH = 64
const MAX_PATH_LENGTH = 200

/** One reason for which a route's requests bypassed, or its responses were refused. */
export interface Obstacle {
  readonly event: 'bypass' | 'refuse'
  readonly reason: Reason
  count: number
  /** The cookies or headers behind it, the latest first. */
  names: string[]
  /** Only where there is no route to tell which page it was. */
  lastPath?: string
}

export interface RouteActivity extends RouteLabels, Outcomes {
  /** Milliseconds. */
  timeSaved: number
  readonly obstacles: Obstacle[]
}

/** What this process's requests have met, by route and over time. */
export class Activity {
  readonly history: History = new History()
  /** Counts by code. A message may quote a connection string or a user's data, so none is kept. */
  readonly errors: Record<string, number> = {}
  private readonly table = new RouteTable<RouteActivity>((labels) => ({
    ...labels,
    hits: 0,
    misses: 0,
    bypasses: 0,
    timeSaved: 0,
    obstacles: [],
  }))

  constructor(
    observer: Observer,
    private readonly now: () => number,
  ) {
    observer.watch('hit', (hit) => {
      this.count('hits', hit).timeSaved += Math.max(0, hit.timeSaved)
    })
    observer.watch('miss', (miss) => this.count('misses', miss))
    observer.watch('bypass', (bypass) => explain(this.count('bypasses', bypass), 'bypass', bypass))
    observer.watch('refuse', (refusal) => explain(this.table.rowOf(refusal), 'refuse', refusal))
    observer.watch('error', ({ code }) => {
      this.errors[code] = (this.errors[code] ?? 0) + 1
    })
  }

  /** By time saved, then by requests. */
  routes(): RouteActivity[] {
    const routes = this.table.rows()
    for (const { obstacles } of routes) obstacles.sort((a, b) => b.count - a.count)
    return routes.sort((a, b) => b.timeSaved - a.timeSaved || requestsOf(b) - requestsOf(a))
  }

  private count(outcome: keyof Outcomes, request: RequestEvent): RouteActivity {
    const route = this.table.rowOf(request)
    route[outcome]++
    this.history.count(outcome, this.now())
    return route
  }
}

function explain(route: RouteActivity, event: Obstacle['event'], cause: ReasonEvent): void {
  const { reason } = cause
  let obstacle = route.obstacles.find((each) => each.event === event && each.reason === reason)
  if (!obstacle) {
    obstacle = { event, reason, count: 0, names: [] }
    route.obstacles.push(obstacle)
  }
  obstacle.count++
  const name = cause.name?.slice(0, MAX_NAME_LENGTH)
  if (name && name !== obstacle.names[0]) {
    obstacle.names = [name, ...obstacle.names.filter((each) => each !== name)].slice(0, MAX_NAMES)
  }
  // An absolute target may hold a password.
  if (route.route === '' && cause.url[0] === '/') {
    obstacle.lastPath = splitUrl(cause.url)[0].slice(0, MAX_PATH_LENGTH)
  }
}
