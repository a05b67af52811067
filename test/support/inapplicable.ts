/** The shared tests that cannot apply under a family of frameworks, and why. No other is skipped. */
import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { beforeAll, beforeEach, expect, type RunnerTask } from 'vitest'
import type { Framework } from './framework.js'

/**
 * By reason, then by file. A name is that of a test or of a `describe`, with as many of the names
 * around it as it needs, joined by ` > `. In a name, `…` stands for any text.
 */
type Exclusions = Record<string, Record<string, string[]>>

/** Of every adapter that is given a `Request` and returns a `Response`. */
const web: Exclusions = {
  "It writes to Node's response, or reads Node's request or socket": {
    'behaviour/repeated-hits': ['middleware that wraps `end` can set a header on every hit'],
    'behaviour/never-stored': [
      "the handler's `private` holds when outer middleware overwrites it with the head",
    ],
    'behaviour/rfc/forwarding': ['a 1xx passes through at once and is not stored (RFC 9111 §3)'],
    'behaviour/stacks/bodies': [
      'a hit is byte for byte what … sent',
      'with trailers keeps them, and is not stored',
      'an outer timeout can answer through the `end` that it saved',
    ],
    'behaviour/stacks/header-bytes': [
      'writeHead settles the bytes of a header before the body is known',
      'a logger reads the headers of every hit (early: …)',
    ],
    'behaviour/stacks/headers': [
      'a value that outer middleware appends as the headers go out appears once',
      'joins the key when outer middleware adds it as the headers go out',
    ],
    'behaviour/stacks/isolation': [
      'is not stored when the cookie is passed only to writeHead',
      'is recognised when outer middleware says so as the headers go out',
    ],
    'behaviour/stacks/keys': ['a URL that middleware rewrites in two ways keeps both pages apart'],
    'behaviour/stacks/pace': [
      'does not hold up the others: writes that wait for …',
      "is rendered for the first client's address",
      'a handler that destroys its … is not run again',
    ],
    'behaviour/stacks/refresh-copy': [
      "a refresh has a real request's events, in their order",
      'a refresh has the headers of the request, as Node reads them',
    ],
    'behaviour/stacks/stale': [
      'has headersDistinct',
      'tells of the TLS connection that set it off',
    ],
    'partial/substitution': ['written straight to the response of …'],
  },
  'The inspector and the early wrapper are listeners for node:http': {
    'behaviour/stacks/header-bytes': ['an early hit has …'],
    'behaviour/tag-names': ["goes with that text in the inspector's form"],
    'observe/inspector': ['…'],
  },
  'There is no body parser: the cache reads the body itself, and keys all but a form by its bytes':
    {
      'behaviour/post': [
        "the order of a JSON object's members counts",
        'a POST bypasses where no parser ran',
        'a text/csv body that the parser passed over bypasses',
        'a body that a raw reader drained, leaving an empty object, bypasses',
      ],
    },
  'Headers joins the lines of a field': {
    'behaviour/rfc/storing': ["the app's go out unchanged, unknown and repeated ones too"],
    'behaviour/stacks/headers': ['keep their own value when the handler appended to them'],
  },
  'A Request resolves dot segments, and cannot have the method TRACE': {
    'behaviour/rfc/unsafe-methods': ['after a TRACE with a 200 the URL stays stored: true'],
    'behaviour/stacks/keys': ['/a/../b and /b are separate pages'],
  },
}

const fetch: Exclusions = {
  ...web,
  'A wrapper outside the cache sets its headers after the cache has returned': {
    'behaviour/reads/store-options': ["replaces the earlier middleware's header"],
    'behaviour/never-stored': [
      'before the cache is private and not stored',
      'is not public when the page is a hit',
      '… before the cache bypasses it',
      'Vary: X-Lang set before the cache makes 2 entries of two values',
      'Vary: Origin set before the cache makes 1 entries of two values',
    ],
    'behaviour/stacks/headers': [
      'with CORS outside the cache > each origin gets its own headers, in every order',
      'stay away on a hit when the handler removed them',
      'joins the key when middleware outside the cache sets it',
      'by removing a header that CORS happened not to set, does so on a hit too',
    ],
    'behaviour/stacks/isolation': [
      'is not shared when a session outside the cache sets it',
      'is not stored when the cookie was set before the cache',
      'is not public when middleware adds the cookie to a stored page',
      'is not public when a session starts on the way to a stored page',
      'a response that the app keeps private > outside the cache',
      'with helmet outside the cache > each body holds the nonce of its own …',
      'a nonce is found when it is split between two writes',
      'a nonce is found in a body that was compressed inside the cache',
    ],
    'behaviour/stacks/stale': ["sends the request's outer headers and none of the failure's"],
  },
  'A refresh begins at the outermost fetchCache, so a wrapper outside it does not run': {
    'behaviour/coalescing': [
      'data that a waiting request loaded before an invalidation is not stored',
    ],
    'behaviour/stacks/stale': [
      'marks the refresh for middleware in front of the cache',
      'tries again after outer middleware turned the refresh away',
    ],
  },
  'A Response has no headers until the handler returns it': {
    'partial/fragment': ['that holds the nonce of the response is not stored'],
  },
}

const hono: Exclusions = {
  ...web,
  'Hono answers no conditions itself, and its compress() has no Brotli': {
    'behaviour/rfc/validation': ["the framework's own 304 validates too"],
    'behaviour/stacks/compression': ['all clients decode in every order, compress: false'],
  },
  '@hono/node-server turns such a Host away': {
    'behaviour/stacks/keys': ["a Host with a path in it does not reach another URL's page"],
  },
  '@hono/node-server does not tell a queued request that its client has left': {
    'behaviour/stacks/limits': ['is freed when a socket with pipelined requests is dropped'],
  },
  'Without the cache, @hono/node-server writes the head of a string or a stream as UTF-8': {
    'behaviour/stacks/header-bytes': [
      'has the bytes of the uncached response, with text',
      'has the bytes of the uncached response, with a stream…',
    ],
  },
  "It waits for Node's server to finish a refresh, which goes through Hono's routes alone": {
    'behaviour/stacks/stale': ['tries again after outer middleware turned the refresh away'],
  },
}

const fastify: Exclusions = {
  "Hooks run outside the cache, and no middleware stands between it and the handler's reply": {
    'behaviour/stacks/compression': [
      'with compression inside the cache > all clients decode in every order, compress: …',
    ],
  },
  'Fastify does not answer conditions itself': {
    'behaviour/rfc/validation': ["the framework's own 304 validates too"],
  },
}

export const inapplicable: Partial<Record<Framework['family'], Exclusions>> = {
  fastify,
  fetch,
  hono,
}

const TESTS = fileURLToPath(new URL('..', import.meta.url))

function entriesFor({ family }: Framework, { file }: RunnerTask) {
  const path = relative(TESTS, file.filepath).replaceAll('\\', '/').replace('.test.ts', '')
  return Object.entries(inapplicable[family] ?? {}).flatMap(([reason, files]) =>
    (files[path] ?? []).map((name) => {
      const text = name.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replaceAll('…', '.*')
      return { name, reason, pattern: new RegExp(`(^| > )${text}( > |$)`) }
    }),
  )
}

const titleOf = (task: RunnerTask): string =>
  task.suite ? `${titleOf(task.suite)} > ${task.name}` : task.name

const titlesIn = (task: RunnerTask): string[] =>
  'tasks' in task ? task.tasks.flatMap(titlesIn) : [titleOf(task)]

/** Call in the framework's `describe`. It fails where the file no longer has a test that is listed. */
export function skipInapplicable(framework: Framework): void {
  if (!inapplicable[framework.family]) return
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads the names of fixtures from here
  beforeAll(({}, suite) => {
    const titles = titlesIn(suite.file).filter((title) => title.includes(`${framework.name} > `))
    const lost = entriesFor(framework, suite).filter(
      ({ pattern }) => !titles.some((title) => pattern.test(title)),
    )
    expect(
      lost.map(({ name }) => name),
      'listed in inapplicable.ts, and not found',
    ).toEqual([])
  })
  beforeEach(({ task, skip }) => {
    const entry = entriesFor(framework, task).find(({ pattern }) => pattern.test(titleOf(task)))
    if (entry) skip(entry.reason)
  })
}
