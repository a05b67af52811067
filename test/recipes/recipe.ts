import { once } from 'node:events'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { read, samples } from '../docs/pages.js'
import { type RequestHeaders, send } from '../support/client.js'
import { project } from './program.js'

const PAGE = 'docs/recipes.md'

/** The whole program of the recipe under a heading. */
export function recipe(heading: string): string {
  const at = read(PAGE).split('\n').indexOf(`## ${heading}`)
  if (at < 0) throw new Error(`${PAGE} has no recipe "${heading}"`)
  const [frame, ...recipes] = samples(PAGE, 'js')
  return frame!.code.replace('// The recipe', () => recipes.find(({ line }) => line > at)!.code)
}

/** Runs a recipe in this process, short of listening. `site` is the exports of its `./site.js`. */
export function load(heading: string, site: object = {}, exported = 'app') {
  const { folder, remove } = project({
    'app.js': recipe(heading).replace('app.listen(3000)', `export { ${exported} }`),
    'site.js': `export const { ${Object.keys(site)} } = globalThis.recipeSite`,
  })
  onTestFinished(remove)
  Object.assign(globalThis, { recipeSite: site })
  return import(join(folder, 'app.js'))
}

export async function serve(heading: string, site: object = {}) {
  const { app } = await load(heading, site)
  const server = app.listen(0, '127.0.0.1')
  onTestFinished(() => void server.close().closeAllConnections())
  await once(server, 'listening')
  const { port } = server.address()
  return {
    app,
    url: `http://127.0.0.1:${port}`,
    get: (path: string, headers?: RequestHeaders) => send(port, path, { headers }),
    post: (path: string, body: string, headers?: RequestHeaders) =>
      send(port, path, { method: 'POST', headers, body }),
  }
}
