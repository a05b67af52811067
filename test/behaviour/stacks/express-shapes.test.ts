import { once } from 'node:events'
import { createServer, IncomingMessage, ServerResponse } from 'node:http'
import { createRequire } from 'node:module'
import { describe, expect, onTestFinished, test } from 'vitest'
import { expressCache } from '../../../adapters/express.js'
import { createOutputCache } from '../../../src/index.js'

const require = createRequire(import.meta.url)

describe.each(['express', 'express4'])('under %s', (name) => {
  const express = require(name)

  /** What handlers see of `req` and `res`, in an app, in its sub-app and after that. */
  async function seenBy(cached, hasOwnClasses) {
    const [app, sub] = [express(), express()]
    const seen = []
    const note = (req, res, next) => {
      const owner = req.app === app ? 'app' : 'sub'
      seen.push([owner, req.place, res.place, req.complete, res.sendDate, { ...res.locals }])
      res.locals.last = owner
      next()
    }
    class Incoming extends IncomingMessage {}
    class Outgoing extends ServerResponse {}
    if (hasOwnClasses) {
      app.request = Object.setPrototypeOf(Incoming.prototype, app.request)
      app.response = Object.setPrototypeOf(Outgoing.prototype, app.response)
    }
    app.request.place = app.response.place = 'outer'
    sub.request.place = sub.response.place = 'inner'
    const send = (req, res) => res.send(req.originalUrl)
    sub.get('/cached', cached(), note, send).use(note)
    app.use(note).get('/cached', cached(), note, send).use('/sub', sub).use(note, send)
    const classes = hasOwnClasses ? { IncomingMessage: Incoming, ServerResponse: Outgoing } : {}
    const server = createServer(classes, app).listen(0, '127.0.0.1')
    onTestFinished(() => void server.close().closeAllConnections())
    await once(server, 'listening')
    for (const round of [1, 2])
      for (const path of ['/cached', '/other', '/sub/cached', '/sub/other']) {
        const response = await fetch(`http://127.0.0.1:${server.address().port}${path}?n=${round}`)
        seen.push([response.headers.has('date'), await response.text()])
      }
    return seen
  }

  test.each([false, true])(
    'no route can tell that another is cached (a server with classes of its own: %s)',
    async (hasOwnClasses) => {
      const cache = createOutputCache()
      onTestFinished(() => cache.close())
      const cached = expressCache(cache)
      const withCache = await seenBy(() => cached({ duration: 60 }), hasOwnClasses)
      expect(withCache).toEqual(await seenBy(() => (_req, _res, next) => next(), hasOwnClasses))
      expect(withCache).toContainEqual(['sub', 'inner', 'inner', false, true, { last: 'app' }])
      expect(cache.stats()).toMatchObject({ misses: 4, errors: 0 })
    },
  )
})
