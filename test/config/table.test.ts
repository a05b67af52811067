import { expect, onTestFinished, test, vi } from 'vitest'
import { settingsFrom } from '../../src/output/settings.js'
import { POLICY, POLICY_IN_KEY } from '../../src/policy/table.js'

const open = () => {}
const cdn = { name: 'CDN', lifetimeHeader: 'a', tagHeader: 'b', purge: open }
const idOf = (route: object, cache: object = {}) =>
  settingsFrom({ databases: { db: { open } }, profiles: { empty: {} }, cdn, ...cache })
    .profiles.mount(route)
    .policy(undefined, 0).id

/** For each policy option, a value that is not its default. */
const CHANGED = {
  ...{ profile: 'empty', enabled: false, duration: 5, location: 'server', clientDuration: 5 },
  ...{ noStore: true, varyByParam: 'a', ignoreParams: 'a', varyByHeader: 'a', varyByCookie: 'a' },
  ...{ varyByCustom: 'browser', varyByHost: false, omitVaryStar: true, credentials: 'vary' },
  ...{ statuses: [404], tags: 'a', dependsOn: { keys: 'a' }, sqlDependency: 'db:a' },
  ...{ sliding: true, maxDuration: 5, staleWhileRevalidate: 5, staleIfError: 5, compress: false },
  ...{ etag: false, validUntilExpires: false, targetedHeaders: 'a', validate: open, when: open },
  ...{ methods: 'POST', priority: 'low', coalesce: false, coalesceTimeout: 5, early: true },
  ...{ ignoreHeaders: 'a', storeWhen: open, ignoreCacheControl: true, dryRun: true },
  ...{ softTimeout: 5, offlineDuration: 5, cdnDuration: 5 },
}

test.each(Object.keys(POLICY))('%s is in the key only if the table says so', (name) => {
  expect(CHANGED).toHaveProperty(name)
  const isInKey = idOf({}, { defaults: { [name]: CHANGED[name] } }) !== idOf({})
  expect(isInKey).toBe(name in POLICY_IN_KEY)
})

test('a row that is added changes a key only where its option is set', async () => {
  vi.resetModules()
  onTestFinished(() => void vi.resetModules())
  const table = await import('../../src/policy/table.js')
  const added = { flag: table.POLICY.noStore, names: table.POLICY.varyByHeader }
  for (const rows of [table.POLICY, table.POLICY_IN_KEY]) Object.assign(rows, added)
  const { createPolicy } = await import('../../src/policy/policy.js')
  const idWith = (values: object) => createPolicy({}, values, [0]).id

  expect([idWith({}), idWith({ flag: false, names: [] })]).toEqual([idOf({}), idOf({})])
  expect(new Set([idWith({}), idWith({ flag: true }), idWith({ names: ['a'] })]).size).toBe(3)
})

test("a default does not hide the value of the defaults' profile", () => {
  const page = { targetedHeaders: 'cdn-cache-control' }
  expect(idOf({}, { defaults: { profile: 'page' }, profiles: { page } })).toBe(idOf(page))
})
