import assert from 'node:assert/strict'
import type { MaybePromise } from '../maybe-promise.js'
import { type Check, count, type Duration, duration, invalid, object } from '../options/check.js'
import type { Store } from '../store/store.js'
import { capacityCases } from './capacity-cases.js'
import { invalidationCases } from './invalidation-cases.js'
import { itemCases } from './item-cases.js'
import { leaseCases } from './lease-cases.js'
import { outageCases } from './outage-cases.js'
import { sharingCases } from './sharing-cases.js'
import { type Case, FEATURES, type Outage, type StoreFeature, Trial } from './trial.js'

/** The options of `storeContract`. */
export interface StoreContractOptions {
  /**
   * A new store, not yet opened. The shared stores of one test stand for separate processes, so
   * they must reach the same data. That need not be empty: each test has keys and tags of its own.
   */
  create(): MaybePromise<Store>
  /** Declares one test: the `test` of `node:test`, Vitest or Jest, or Mocha's `it`. */
  test(name: string, run: () => Promise<void>): unknown
  /** The optional parts that the store has. A test fails if the list is wrong. Default: none. */
  features?: readonly StoreFeature[]
  /**
   * The limit of the stores that `create` makes, if they have one: 16 KiB or more.
   * Default: eviction is not tested.
   */
  maxBytes?: number
  /**
   * Cuts the stores off from their data, and returns the function that ends the outage.
   * Default: failure is not tested.
   */
  outage?: Outage
  /**
   * How long to wait for a message, an expiry or a recovery. In seconds, or text such as `'2s'`.
   * Default: 10 seconds.
   */
  timeout?: Duration
}

const callable: Check<unknown> = (value, option) =>
  typeof value === 'function' ? value : invalid(option, value, 'a function')

const featureList: Check<StoreFeature[]> = (value, option) =>
  Array.isArray(value) && value.every((each) => FEATURES.includes(each))
    ? value
    : invalid(option, value, `an array of any of ${FEATURES.join(', ')}`)

const checkOptions = object({
  create: callable,
  test: callable,
  features: featureList,
  maxBytes: count,
  outage: callable,
  timeout: duration,
})

/**
 * Declares a test for each rule of the `Store` interface that applies to the store.
 *
 * @example
 * import { test } from 'node:test'
 *
 * storeContract({ test, create: () => memoryStore(), features: ['usage'] })
 */
export function storeContract(options: StoreContractOptions): void {
  const { features = [], maxBytes, timeout = 10_000 } = checkOptions(options, '')
  const { create, test, outage } = options
  callable(create, 'create')
  callable(test, 'test')

  const cases = [
    declarationCase(features),
    ...itemCases,
    ...invalidationCases,
    ...sharingCases,
    ...leaseCases,
    ...(maxBytes === undefined ? [] : capacityCases(maxBytes)),
    ...(outage === undefined ? [] : outageCases(outage)),
  ]
  for (const { name, needs = [], run } of cases) {
    if (!needs.every((feature) => features.includes(feature))) continue
    test(name, async () => {
      const trial = new Trial(create, timeout)
      try {
        await run(await trial.open(), trial)
      } finally {
        await trial.close()
      }
    })
  }
}

function declarationCase(features: readonly StoreFeature[]): Case {
  return {
    name: 'has a name, and just the features that are declared',
    async run({ store }) {
      assert.match(store.name, /\S/)
      assert.equal(typeof store.shared, 'boolean')
      assert.deepEqual(new Set(FEATURES.filter((feature) => store[feature])), new Set(features))
      assert.equal(typeof store.release, typeof store.lease, 'lease and release come as a pair')
    },
  }
}
