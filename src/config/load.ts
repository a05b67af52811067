import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { OutputCacheError } from '../errors.js'
import { entriesOf, text } from '../options/check.js'
import * as kinds from '../options/kinds.js'
import { type OnlyInCode, type Registry, row, type Table } from '../options/table.js'
import { settingsFrom } from '../output/settings.js'
import type { OutputCacheOptions, PolicyOptions } from '../policy/options.js'
import { CACHE } from '../policy/table.js'
import { ConfigError } from './config-error.js'
import { JsonFile } from './json-file.js'
import { Reading } from './reading.js'

/** What the top of a file may name. */
export const FILE: Table = { $schema: row(kinds.text, 'Where editors find this schema.'), ...CACHE }

/** The options of `createOutputCache` that are plain data. */
export interface Config<Profile extends string = string>
  extends Omit<OutputCacheOptions, OnlyInCode<typeof CACHE>> {
  /** Empty where the file has none. */
  profiles: Record<Profile, PolicyOptions>
}

/**
 * Reads and checks a JSON file of options, to spread into `createOutputCache`. `Profile` tells the
 * compiler which profiles the file has. Throws a `ConfigError` that names the line at fault.
 *
 * @example
 * const cache = createOutputCache({ ...loadConfig<'product' | 'news'>('cache.json') })
 */
export function loadConfig<Profile extends string = string>(
  path: string | URL,
): Config<NoInfer<Profile>> {
  const isUrl = typeof Object(path).href === 'string' || text(path, 'path').startsWith('file:')
  const file = new JsonFile(isUrl ? fileURLToPath(path) : resolve(path as string))
  const reading = new Reading(file)
  try {
    const entries = entriesOf(reading.value(file.root, { fields: FILE }, ''), '')
    const { $schema: _, ...given } = Object.fromEntries(entries)
    const config = { profiles: {}, ...given } as Config
    check(config, reading)
    return config as Config<Profile>
  } catch (error) {
    if (!(error instanceof OutputCacheError)) throw error
    const { code, option = '', message } = error
    throw new ConfigError(file.placeOf(reading.nodeOf(option)), message, { code, option })
  }
}

/** Runs the cache's own checks, with stand-ins for what the file can only name. */
function check(config: Config, { names }: Reading): void {
  const standIn = Object.assign(() => {}, { open() {} })
  const registries: Partial<Record<Registry, object>> = {}
  for (const [registry, name] of names) {
    if (registry === 'customVary' && name === 'browser') continue
    registries[registry] = { ...registries[registry], [name]: standIn }
  }
  const cdn = { name: 'CDN', lifetimeHeader: 'lifetime', tagHeader: 'tags', purge: standIn }
  settingsFrom({ ...config, ...registries, cdn })
}
