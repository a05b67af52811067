// `npm run test:quick`: the part of the suite that needs no program but Node, in under a minute.
import { defineConfig } from 'vitest/config'
import whole from './vitest.config.js'

export default defineConfig({
  ...whole,
  test: {
    ...whole.test,
    include: ['test/{unit,config,behaviour,differential}/**/*.test.ts'],
    env: { TEST_FRAMEWORK: process.env.TEST_FRAMEWORK || 'Express 5' },
    // Loading the source and the frameworks anew for each file would take longer than the tests.
    isolate: false,
    // Some files have tests for other frameworks only.
    passWithNoTests: true,
  },
})
