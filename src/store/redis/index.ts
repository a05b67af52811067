import {
  type Check,
  type Duration,
  duration,
  invalid,
  LONGEST_TIMER,
  object,
  text,
} from '../../options/check.js'
import type { Store } from '../store.js'
import { type RedisClient, redisClient } from './connection/client.js'
import { RedisStore } from './store.js'

/** The options of `redisStore`. */
export interface RedisStoreOptions {
  /**
   * A client of ioredis or node-redis, 5 or 6, for a single server, Sentinel or a cluster. The
   * store never reconfigures or closes it, and opens further connections with its settings.
   */
  client: RedisClient
  /** In front of every key and channel, after the client's `keyPrefix`. Default: `'oc:'`. */
  prefix?: string
  /**
   * How long Redis may take to answer one command. In seconds, or text such as `'2s'`.
   * Default: 0.1 seconds.
   */
  timeout?: Duration
  /**
   * How long this layer keeps an item at most, whatever its lifetime. In seconds, or text such as
   * `'5m'`. Default: no limit.
   */
  maxDuration?: Duration
  /**
   * How long the layers above are trusted while the subscription is unheard. In seconds, or text
   * such as `'2s'`. Default: 5 seconds.
   */
  maxSilence?: Duration
}

const delay: Check<number> = (value, option) => {
  const length = duration(value, option)
  return length > 0 && length <= LONGEST_TIMER
    ? length
    : invalid(option, value, 'a duration from 1 millisecond to 24 days')
}

const check = object({
  client: redisClient,
  prefix: text,
  timeout: delay,
  maxDuration: duration,
  maxSilence: delay,
})

/**
 * A layer in Redis, which all processes share and through which they hear of invalidations.
 *
 * @example
 * createOutputCache({ layers: [memoryStore(), redisStore({ client: new Redis() })] })
 */
export function redisStore(options: RedisStoreOptions): Store {
  const checked = check(options, '')
  return new RedisStore({
    createRoute: checked.client ?? redisClient(undefined, 'client'),
    prefix: checked.prefix ?? 'oc:',
    timeout: checked.timeout ?? 100,
    maxDuration: checked.maxDuration ?? Number.POSITIVE_INFINITY,
    maxSilence: checked.maxSilence ?? 5000,
  })
}
