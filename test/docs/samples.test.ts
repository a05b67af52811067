import { basename } from 'node:path'
import { expect, test } from 'vitest'
import { compileErrors } from '../types/compile.js'
import { PAGES, read, samples } from './pages.js'

test('every TypeScript sample compiles', { timeout: 120_000 }, async () => {
  const files = PAGES.flatMap((page) =>
    samples(page, 'ts', 'typescript').map(({ code, line }) => [
      `${basename(page)}.${line}.ts`,
      // Padded, so that an error has the line number of the page.
      '\n'.repeat(line) + code,
    ]),
  )
  const errors = await compileErrors(
    {
      ...Object.fromEntries(files),
      'ambient.d.ts': read('test/docs/ambient.d.ts'),
      'wrong.ts': "cached({ location: 'nowhere' })",
    },
    // NestJS needs these.
    { experimentalDecorators: true },
  )
  expect(files.length).toBeGreaterThan(PAGES.length)
  expect(errors).toEqual([expect.stringMatching(/^wrong\.ts.*nowhere/)])
})
