/** A scenario is plain data: an app, and what happens to it. Shrinking leads to the first choices. */
import fc from 'fast-check'
import { echoes, sources } from './branches.js'
import { faults, headerHabits, inputs, writers } from './handler.js'
import { innerNeighbours, outerNeighbours } from './neighbours.js'

type ValueOf<A> = A extends fc.Arbitrary<infer Value> ? Value : never

const namesOf = <Table extends object>(table: Table) => Object.keys(table) as (keyof Table)[]
const someOf = <Name>(names: readonly Name[], maxLength: number) =>
  fc.shuffledSubarray([...names], { maxLength })
/** One of the values in one case out of `odds`, and otherwise nothing. */
const oneIn = <const Value>(odds: number, ...values: Value[]) =>
  fc.oneof(
    { withCrossShrink: true },
    { weight: odds - 1, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: fc.constantFrom(...values) },
  )

const policy = fc.record({
  duration: fc.constantFrom(60, 60, undefined),
  location: oneIn(4, 'server', 'serverAndClient'),
  staleWhileRevalidate: oneIn(3, 600),
  staleIfError: oneIn(3, 600),
  compress: oneIn(6, false),
  etag: oneIn(6, false),
  coalesce: oneIn(8, false),
  sliding: oneIn(8, true),
  validUntilExpires: oneIn(4, false),
  credentials: oneIn(4, 'vary'),
  varyByCookie: oneIn(2, 'theme'),
})

const source = namesOf(sources)
const branch = fc.record({
  source: fc.constantFrom(...source),
  ifPresent: oneIn(2, ...source),
  ifAbsent: oneIn(4, ...source),
})

const page = fc.record({
  writer: fc.constantFrom(...namesOf(writers)),
  bytes: fc.constantFrom(100, 0, 3000, 3000, 70_000),
  status: oneIn(4, 201, 204, 301, 302, 404, 410),
  habits: someOf(namesOf(headerHabits), 4),
  reads: someOf(namesOf(inputs), 2),
  branches: fc.array(branch, { maxLength: 3 }),
  echo: oneIn(2, ...namesOf(echoes)),
  isAsync: fc.boolean(),
})

const app = fc.record({
  outer: someOf(namesOf(outerNeighbours), 4),
  inner: someOf(namesOf(innerNeighbours), 2),
  mount: fc.constantFrom('route', 'app', 'both', 'early', 'per tenant'),
  errorHandler: fc.constantFrom(undefined, 'sync', 'async'),
  namesCredentials: fc.boolean(),
  cookieParser: fc.constantFrom('before', 'after'),
  policy,
  pages: fc.array(page, { minLength: 1, maxLength: 2 }),
})

const ask = fc.record({
  page: oneIn(5, 1),
  method: oneIn(8, 'HEAD'),
  query: oneIn(6, 'id=1', 'id=2', 'id=1&id=2', 'id=2&id=1', '%69d=1', 'sort=up'),
  campaign: oneIn(
    3,
    'utm_term=fb',
    'utm_term=of+%22Ann%22',
    'utm_term=%42ob',
    'utm_term=IwAR0123456',
  ),
  tenant: oneIn(5, 'b'),
  'accept-encoding': oneIn(
    2,
    'gzip',
    'br',
    'gzip, br',
    'deflate',
    'gzip;q=0, br;q=0.5',
    'identity',
  ),
  'accept-language': oneIn(5, 'de', 'fr'),
  'x-device': oneIn(5, 'phone', ''),
  'cache-control': oneIn(12, 'no-cache', 'no-store', 'max-age=0', 'no-transform'),
  origin: oneIn(6, 'https://a.example', 'https://b.example'),
  'hx-request': oneIn(4, 'true', ''),
  accept: oneIn(5, 'text/html', 'application/json'),
  'x-forwarded-prefix': oneIn(8, '/shop'),
  'x-access-token': oneIn(8, 'of-ann', 'of-bob'),
  cookies: fc.tuple(
    oneIn(3, '_ga=GA1.1.1111', '_ga=GA1.1.2222'),
    oneIn(10, 'currency=EUR', 'currency=CHF'),
    oneIn(16, 'theme=dark', 'theme=light'),
    oneIn(16, 'size=1', 'size='),
    oneIn(16, 'consent=all'),
    oneIn(16, 'session=ann', 'session=bob'),
  ),
  authorization: oneIn(12, 'Bearer ann', 'Bearer bob'),
  range: oneIn(
    5,
    'bytes=0-9',
    'bytes=50-',
    'bytes=-7',
    'bytes=9-99999',
    'bytes=99999-',
    'bytes=0-1,5-6',
  ),
  condition: oneIn(3, 'last tag', 'first tag', 'other tag', 'any tag', 'date', 'if-range'),
  fault: oneIn(5, ...namesOf(faults)),
})

const step = fc.oneof(
  { withCrossShrink: true },
  { weight: 12, arbitrary: fc.record({ ask }) },
  { weight: 2, arbitrary: fc.record({ together: fc.array(ask, { minLength: 2, maxLength: 4 }) }) },
  {
    weight: 2,
    arbitrary: fc.record({ abort: ask, at: fc.constantFrom('arrival', 'first byte'), beside: ask }),
  },
  { weight: 2, arbitrary: fc.record({ advance: fc.constantFrom(61, 5, 31) }) },
  {
    weight: 2,
    arbitrary: fc.record({ change: fc.constantFrom('tag', 'path', 'clear', 'expiry') }),
  },
  { weight: 1, arbitrary: fc.record({ soften: fc.constant(true) }) },
)

export const scenario = fc.record({
  app,
  steps: fc.array(step, { maxLength: 30, size: 'max' }),
  /** How a large page is written whose first client stops reading. It is costly, and so rare. */
  slowReader: oneIn(12, 'stream', 'pipe'),
})

const visit = fc.record({
  campaign: oneIn(3, 'utm_term=fb', 'utm_term=%42ob'),
  query: oneIn(6, 'sort=up'),
  'hx-request': oneIn(2, 'true'),
  accept: oneIn(3, 'application/json'),
  'x-forwarded-prefix': oneIn(4, '/shop'),
  'x-access-token': oneIn(5, 'of-ann', 'of-bob'),
  cookies: fc.tuple(
    oneIn(2, '_ga=GA1.1.1111', '_ga=GA1.1.2222'),
    oneIn(2, 'currency=EUR', 'currency=CHF'),
    oneIn(3, 'size=1'),
    oneIn(3, 'consent=all'),
    oneIn(12, 'session=ann'),
  ),
})

/** Pages that branch much, and visits that differ in nothing else, so that a missed read soon shows. */
export const readingScenario = fc
  .record({
    app,
    branches: fc.array(branch, { minLength: 2, maxLength: 4 }),
    visits: fc.array(fc.array(visit, { minLength: 1, maxLength: 2 }), {
      maxLength: 16,
      size: 'max',
    }),
  })
  .map(({ app, branches, visits }) => ({
    app: {
      ...app,
      namesCredentials: true,
      policy: { ...app.policy, duration: 60, varyByCookie: undefined },
      pages: [{ ...app.pages[0], bytes: 100, status: undefined, reads: [], branches }],
    },
    steps: visits.map((together) => ({ together })),
  }))

/** The apps and requests of `scenario` under `dryRun`. */
export const dryScenario = scenario.map(({ app, steps }) => ({
  app: { ...app, policy: { ...app.policy, dryRun: true } },
  steps,
  slowReader: undefined,
}))

export type Scenario = ValueOf<typeof scenario>
export type AppPlan = ValueOf<typeof app>
export type Ask = ValueOf<typeof ask>
export type Step = ValueOf<typeof step>
