import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const local = (path: string): string => fileURLToPath(new URL(path, import.meta.url))
const paths: Record<string, [string]> = JSON.parse(readFileSync(local('tsconfig.json'), 'utf8'))
  .compilerOptions.paths

export default defineConfig({
  // Vite leaves `.cts` out by default.
  oxc: { include: /\.[cm]?ts$/ },
  resolve: {
    // The package's own name means its source, so that no test depends on an earlier build.
    alias: Object.entries(paths).map(([name, [source]]) => ({
      find: new RegExp(`^${name}$`),
      replacement: local(source),
    })),
  },
  test: {
    include: ['test/**/*.test.ts'],
    maxWorkers: 2,
    // Tests wait on events and never on time, so these limits only end a test that hangs.
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
})
