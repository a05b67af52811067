import { DATA_TAG } from '../../tags.js'
import { tagDigests } from '../names.js'

const REGISTRY_VERSION = 1

/**
 * The first part of the script: the registry's records and their upkeep.
 *
 * - `index` is a hash. The field `''` is the registry's state, with the version of this layout.
 *   `i`, `k` and `l` before the digest of a key are its entry, its text and its lease; `t` before
 *   the digest of a tag is its record. `g` holds the gaps, which script-gaps.ts explains.
 * - `expiries` is a sorted set of the `i` and `l` fields, by when they end.
 * - `recent` is a sorted set of the tags last invalidated, by position. The score of `''` is the
 *   position up to which it has forgotten them.
 *
 * Positions order writes and invalidations. They follow the server's clock in microseconds, so
 * they keep growing when the registry is made anew. The epoch is the position at which the registry
 * was made, or at which the present server took it over.
 */
export const RECORDS: string = `
local index, expiries, recent = KEYS[1], KEYS[2], KEYS[3]
-- 'now' is the caller's clock, which decides expiry; 'clock' is the server's, the backstop.
-- 'values' begins the names of the values. It is empty in a cluster, where they are out of reach.
-- 'known' is the serial of the last change to data that the caller knows of. A call that gives it
-- also checks whose registry this is.
local known, now, values = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
local call, time = redis.call, redis.call('TIME')
local micros = time[1] * 1e6 + time[2]
local clock = math.floor(micros / 1000)
local VERSION, NEVER, TAG_LENGTH = ${REGISTRY_VERSION}, math.huge, 12
local ENTRY, TAG = '>dddddc16', '>dddd'
local DATA, MAX_GAPS = '${tagDigests([DATA_TAG])}', 8
local state, isChanged, message
local orphans = {}

local function tick()
  state.position = math.max(state.position + 1, micros)
  return state.position
end

local function info(section, pattern)
  local text = redis.pcall('INFO', section)
  return type(text) == 'string' and string.match(text, pattern) or nil
end

local function serverId()
  return info('server', 'run_id:(%w+)') or ''
end

-- A server that is out of memory lets a script go on writing once it has begun to.
local function ignoreMemoryLimit()
  call('HDEL', index, '-')
end

-- Names the latest message. No other message of this registry or an earlier one has that serial.
local function serial()
  return state.born + state.sent
end

local function announce(channel, text)
  state.sent = state.sent + 1
  message = { channel, string.format('%.0f %.0f ', state.born, state.sent) .. text }
end

-- Whether data items from before the epoch stand: those from the position 'keptSince' on. An
-- earlier release that takes the registry over moves the epoch alone, and so ends them.
local function keepsData()
  return state.keptFor == state.epoch
end

local function isData(entry)
  return string.find(entry.tags, DATA, 1, true) ~= nil
end

local function readGaps()
  local packed = keepsData() and call('HGET', index, 'g')
  return packed and cmsgpack.unpack(packed) or {}
end

-- A promoted replica or a restored snapshot may lack changes, so a new epoch ends every page and
-- mark. The serials jump to it, which tells the subscribers.
local function takeOver()
  ignoreMemoryLimit()
  local gaps, from = readGaps(), serial()
  if not keepsData() then state.keptSince = state.epoch end
  state.position = math.max(state.position, from + 1, known)
  state.server, state.epoch, state.witness = serverId(), tick(), nil
  state.keptFor, state.sent = state.epoch, state.epoch - state.born
  -- Without a data item there is nothing that could return.
  if call('HGET', index, 't' .. DATA) then
    table.insert(gaps, { from = from, to = state.epoch, repeated = {} })
  end
  if #gaps > MAX_GAPS then table.remove(gaps, 1) end
  call('HSET', index, 'g', cmsgpack.pack(gaps))
  isChanged = true
end

local function load()
  local packed = call('HGET', index, '')
  state = packed and cmsgpack.unpack(packed) or nil
  if state and state.version > VERSION then
    error({ err = 'LATERFORMAT a later release has written the registry in format ' .. state.version })
  end
  if state and known and (state.server ~= serverId() or known > serial()) then takeOver() end
end

local function open()
  if not state or call('EXISTS', expiries) == 0 then
    state = {
      version = VERSION, server = serverId(), born = micros, epoch = micros, position = micros,
      invalidated = 0, sent = 0, cursor = 0,
    }
    if call('EXISTS', index, expiries, recent) > 0 then call('UNLINK', index, expiries, recent) end
    call('ZADD', expiries, 0, '')
  end
  if call('EXISTS', recent) == 0 then call('ZADD', recent, tick(), '') end
  state.keepUntil = clock + 1500
  isChanged = true
end

-- The registry ends with its last entry or lease.
local function save()
  call('HSET', index, '', cmsgpack.pack(state))
  local last = call('ZRANGE', expiries, -1, -1, 'WITHSCORES')[2]
  local ends = math.max(tonumber(last or 0), state.keepUntil)
  for _, key in ipairs(KEYS) do
    if ends == NEVER then call('PERSIST', key) else call('PEXPIREAT', key, ends) end
  end
end

local function eachTag(tags)
  local at = 1 - TAG_LENGTH
  return function()
    at = at + TAG_LENGTH
    if at <= #tags then return 't' .. string.sub(tags, at, at + TAG_LENGTH - 1) end
  end
end

-- How many entries carry the tag, its last hard and soft positions, and the time of the soft one.
local function readTag(tag)
  local packed = call('HGET', index, tag)
  if packed then return struct.unpack(TAG, packed) end
end

local function writeTag(tag, users, hard, soft, softAt)
  if users > 0 then call('HSET', index, tag, struct.pack(TAG, users, hard, soft, softAt))
  else call('HDEL', index, tag) end
end

local function readEntry(digest)
  local packed = call('HGET', index, 'i' .. digest)
  if not packed then return nil end
  local position, version, expiresAt, keepUntil, staleAt, id, rest = struct.unpack(ENTRY, packed)
  return {
    digest = digest, position = position, version = version, expiresAt = expiresAt,
    keepUntil = keepUntil, staleAt = staleAt, id = id, tags = string.sub(packed, rest),
  }
end

local function writeEntry(e)
  local head = struct.pack(ENTRY, e.position, e.version, e.expiresAt, e.keepUntil, e.staleAt, e.id)
  call('HSET', index, 'i' .. e.digest, head .. e.tags)
end

local function drop(entry)
  call('HDEL', index, 'i' .. entry.digest, 'k' .. entry.digest)
  call('ZREM', expiries, 'i' .. entry.digest)
  for tag in eachTag(entry.tags) do
    local users, hard, soft, softAt = readTag(tag)
    if users then writeTag(tag, users - 1, hard, soft, softAt) end
  end
  if values ~= '' then call('UNLINK', values .. entry.digest)
  else table.insert(orphans, entry.digest .. ':' .. entry.id) end
  isChanged = true
end

local function stands(entry)
  if entry.position < state.epoch then
    if not (keepsData() and entry.position >= state.keptSince and isData(entry)) then return false end
  end
  if tonumber(call('ZSCORE', expiries, 'i' .. entry.digest) or 0) <= clock then return false end
  if entry.position > state.invalidated then return true end
  local staleAt = NEVER
  for tag in eachTag(entry.tags) do
    local users, hard, soft, softAt = readTag(tag)
    if not users or hard > entry.position then return false end
    if soft > entry.position then staleAt = math.min(staleAt, softAt) end
  end
  if staleAt < entry.staleAt then
    -- Written down, so that a later soft invalidation does not make the item look younger.
    entry.staleAt = staleAt
    ignoreMemoryLimit()
    writeEntry(entry)
  end
  return true
end

local function hasValue(entry)
  return values == '' or call('EXISTS', values .. entry.digest) == 1
end

-- The entry, if it is alive. A dead one is removed.
local function find(digest)
  local entry = readEntry(digest)
  if not entry then return nil end
  local hasEnded = now >= math.min(entry.expiresAt, entry.keepUntil)
  if not hasEnded and stands(entry) and hasValue(entry) then return entry end
  drop(entry)
end

-- Removes the dead among the entries after rank 'cursor'. Answers the next cursor, or nil at the end.
local function sweep(cursor, count)
  local fields = call('ZRANGE', expiries, cursor + 1, cursor + count)
  for _, field in ipairs(fields) do
    local entry = string.sub(field, 1, 1) == 'i' and readEntry(string.sub(field, 2))
    if entry and not (stands(entry) and hasValue(entry)) then drop(entry)
    else cursor = cursor + 1 end
  end
  if #fields == count then return cursor end
end

-- Removes some of what has ended, and looks over a few other entries for dead ones.
local function tidy(ended, others)
  for _, field in ipairs(call('ZRANGEBYSCORE', expiries, '(0', clock, 'LIMIT', 0, ended)) do
    local entry = string.sub(field, 1, 1) == 'i' and readEntry(string.sub(field, 2))
    if entry then drop(entry) else
      call('HDEL', index, field)
      call('ZREM', expiries, field)
    end
  end
  state.cursor = sweep(state.cursor, others) or 0
  isChanged = true
end
`
