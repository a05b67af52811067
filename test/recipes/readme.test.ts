import { expect, onTestFinished, test } from 'vitest'
import { samples } from '../docs/pages.js'
import { freePort } from '../support/redis-process.js'
import { project, startProgram } from './program.js'

test("the README's first example gives a real visitor a hit, until it is invalidated", async () => {
  const port = await freePort()
  const { folder, remove } = project()
  const app = await startProgram(folder, samples('README.md', 'ts')[0]!.code, port)
  onTestFinished(async () => {
    await app.stop()
    remove()
  })
  const news = `http://127.0.0.1:${port}/news`
  const statusFor = async (query: string, cookie: string) =>
    (await fetch(news + query, { headers: { cookie } })).headers.get('cache-status')

  expect(await statusFor('', 'consent=all')).toContain('fwd=miss')
  expect(await statusFor('?gclid=abc123', '__stripe_mid=4f1c; AWSALB=x9')).toContain('hit')
  expect(await statusFor('', 'connect.sid=s1')).toContain('detail=cookie')
  await fetch(news, { method: 'POST' })
  expect(await statusFor('', 'consent=all')).toContain('fwd=miss')
})
