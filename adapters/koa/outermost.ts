import type { Context } from 'koa'

/** Whether no middleware is left to look at the response once this one has returned. */
export function isOutermost(ctx: Context, middleware: unknown): boolean {
  const first: unknown = ctx.app.middleware[0]
  if (first === middleware) return true
  // Or it starts the only matching route of an @koa/router that is mounted first.
  const router = (first as { router?: unknown } | undefined)?.router
  return (
    router !== undefined &&
    router === ctx.router &&
    ctx.matched?.length === 1 &&
    ctx.matched[0].stack?.[0] === middleware
  )
}
