import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { read } from '../docs/pages.js'
import { startRedis } from '../support/redis.js'
import { freePort } from '../support/redis-process.js'
import { project, startProgram } from './program.js'

const STEP = /^```(js|diff|console|text)\n([\s\S]*?)^```$|^Stop the app/gm

function patch(code: string, diff: string): string {
  return diff.split('@@\n').reduce((text, hunk) => {
    const without = (sign: string) =>
      hunk.replace(/^(.)(.*\n)/gm, (_, first, line) => (first === sign ? '' : line))
    expect(text.split(without('+')), `One place for\n${hunk}`).toHaveLength(2)
    return text.replace(without('+'), () => without('-'))
  }, code)
}

/** What is left of five minutes depends on the reader's pace. */
const timeless = (output: string) => output.replaceAll('\r', '').replace(/ttl=(2\d\d|300)/g, 'ttl')

test('each command of the walk-through prints what the page shows', {
  timeout: 120_000,
}, async () => {
  const redis = await startRedis()
  const port = await freePort()
  const { folder, remove } = project()
  let app: Awaited<ReturnType<typeof startProgram>> | undefined
  onTestFinished(async () => {
    await app?.stop()
    remove()
  })
  let code = ''
  let functions = ''
  let commands = 0

  async function restart() {
    await app?.stop()
    app = await startProgram(folder, code.replace('6379', `${redis.port}, '127.0.0.1'`), port)
  }

  async function type(command: string) {
    const line = functions + command.replace('localhost:3000', `127.0.0.1:${port}`)
    if (/^\w+\(\)/.test(command)) functions += `${command}\n`
    commands++
    const env = { ...process.env, no_proxy: '*' }
    return (await promisify(execFile)('sh', ['-c', line], { cwd: folder, env })).stdout
  }

  const page = read('docs/walkthrough.md')
  for (const [, kind, text] of page.matchAll(STEP)) {
    if (kind === 'console') {
      for (const [, command, shown] of text.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm))
        expect(timeless(await type(command)), command).toBe(timeless(shown))
    } else if (kind === 'text') {
      await expect.poll(() => app!.output(), { timeout: 10_000 }).toBe(text)
    } else {
      if (kind) code = kind === 'js' ? text : patch(code, text)
      // A reader is slower than the write that follows a response.
      else await expect.poll(() => redis.admin.keys('oc:v:*'), { timeout: 10_000 }).not.toEqual([])
      await restart()
    }
  }
  expect(commands).toBe(page.match(/^\$ /gm)!.length)
})
