import { expect, onTestFinished, test } from 'vitest'
import { startExample } from './example.js'

const READY = /curl -i (\S+)\n/
const LEGACY_DECORATORS = { TSX_TSCONFIG_PATH: 'examples/tsconfig.json' }

test.each(['fastify', 'nest'])(
  'the %s example caches a product until its price changes',
  async (name) => {
    const example = await startExample(
      `${name}/main.ts`,
      READY,
      name === 'nest' ? LEGACY_DECORATORS : {},
    )
    onTestFinished(example.stop)
    const url = READY.exec(example.output())[1]
    const ask = async () => {
      const response = await fetch(url)
      return [/; hit/.test(response.headers.get('cache-status')), (await response.json()).price]
    }
    expect(await ask()).toEqual([false, 4])
    expect(await ask()).toEqual([true, 4])
    expect((await fetch(`${url}/raise`, { method: 'POST' })).status).toBe(204)
    expect(await ask()).toEqual([false, 5])
  },
)
