import type { App } from './site.js'

const FRAMEWORKS = {
  node: () => import('./node.js'),
  express: () => import('./express.js'),
  koa: () => import('./koa.js'),
  fastify: () => import('./fastify.js'),
  hono: () => import('./hono.js'),
  nest: () => import('./nest.js'),
}

type Framework = keyof typeof FRAMEWORKS
type Exports<F extends Framework> = keyof Awaited<ReturnType<(typeof FRAMEWORKS)[F]>> & string

/** A module of this folder, and one of its exports. */
export type AppName = { [F in Framework]: `${F}/${Exports<F>}` }[Framework]

export async function loadApp(name: AppName): Promise<App> {
  const [framework, app] = name.split('/') as [Framework, string]
  const apps: object = await FRAMEWORKS[framework]()
  return Reflect.get(apps, app)
}
