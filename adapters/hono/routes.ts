import type { Context } from 'hono'
import { matchedRoutes } from 'hono/route'
import type { RouterRoute } from 'hono/types'

/**
 * The middleware and handlers that match the request, in their order. Hono 4 has a getter, which also
 * works where the app has loaded its other build. Hono 5 has one build, and only the helper.
 */
export function routesOf(c: Context): RouterRoute[] {
  return (c.req as { matchedRoutes?: RouterRoute[] }).matchedRoutes ?? matchedRoutes(c)
}
