// What must be atomic. docs/redis.md describes the keys.
import { hash } from 'node:crypto'
import { MAX_LOGINS_PER_USER } from '../cap.js'

export interface Script {
  readonly text: string
  readonly sha: string
}

/**
 * Makes a script fail on a replica even if it wrote nothing, by a write that changes nothing. That comes last, since a
 * full server would let through whatever followed it.
 * The reply is a pair: whether the server is without replicas, if the last argument asks that, and the body's result.
 */
function script (body: string): Script {
  const text = `
local isAsked = table.remove(ARGV) ~= ''
local function body ()
${body}
end
local result = body()
if type(result) == 'table' and result.err then return result end
local isMissing = redis.call('pttl', KEYS[1]) == -2
local probe = isMissing and redis.pcall('del', KEYS[1]) or redis.pcall('rename', KEYS[1], KEYS[1])
if type(probe) == 'table' and string.find(probe.err or '', 'READONLY') then return probe end
local info = isAsked and redis.pcall('info', 'replication')
local isAlone = type(info) == 'string' and string.find(info, 'role:master.*connected_slaves:0.*repl_backlog_active:0')
return { isAlone and 1 or 0, result or false }`
  return { text, sha: hash('sha1', text) }
}

/** In each of the 4,096 shards, for anonymous sessions and for pending logins. */
const MAX_OF_STRANGERS = 64

export const LATE = 'LATE '

/**
 * Takes the last argument as a deadline.
 * A hung server must not evict a session, or rotate a token, for a request that has failed.
 */
const IN_TIME = `
local clock = redis.call('time')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
if now > tonumber(table.remove(ARGV)) then return redis.error_reply('${LATE}' .. string.format('%.0f', now)) end`

/**
 * Lists a stranger's key, and beyond the bound deletes the one of the lowest `rank`. That gives nothing for a key that
 * is gone: a list also names what has expired, and what an earlier release removed without a word.
 */
const BOUNDED = `
local function bound (list, name, expiry, rank)
  redis.call('zadd', list, expiry, name)
  if redis.call('zcard', list) > ${MAX_OF_STRANGERS} then
    local lowest, lowestRank
    for _, other in ipairs(redis.call('zrange', list, 0, -1)) do
      local otherRank = rank(other)
      if not otherRank then redis.call('zrem', list, other)
      elseif other ~= name and (not lowest or otherRank < lowestRank) then lowest, lowestRank = other, otherRank end
    end
    if redis.call('zcard', list) > ${MAX_OF_STRANGERS} then
      redis.call('del', lowest)
      redis.call('zrem', list, lowest)
    end
  end
  if redis.call('pttl', list) < expiry - redis.call('time')[1] * 1000 then redis.call('pexpireat', list, expiry) end
end`

/** For a value whose shard's list, if it has one, is the second key. */
const BOUNDED_VALUE = `${BOUNDED}
local function timeLeft (name)
  local left = redis.call('pttl', name)
  return left > 0 and left
end
local function relist (expiry)
  if timeLeft(KEYS[1]) then bound(KEYS[2], KEYS[1], expiry, timeLeft) else redis.call('zrem', KEYS[2], KEYS[1]) end
end`

/** A session's fields, in the order in which they are read. */
export const FIELDS = ['v', 'login', 'evicted', 'notes', 'data', 'seen', 'expires'] as const

/** An expiry as Redis takes it: whole, positive and finite. */
export const instant = (time: number): string =>
  String(Math.min(Math.max(Math.floor(time), 1), Number.MAX_SAFE_INTEGER))

/**
 * An account's index is a sorted set of its sessions' keys, scored by their expiry.
 * Only signed-in sessions have an `account`.
 * Further names are derived from the first key, so they have its hash tag and whatever prefix the client gave it.
 */
const sessionScript = (body: string): Script => script(`${BOUNDED}
local base, strangers
local function enterShardOf (name)
  base = string.match(name, '^(.*}:)')
  strangers = base .. 'strangers'
end
enterShardOf(KEYS[1])
local function sessionAt (key) return base .. 'session:' .. key end
local function indexAt (account) return base .. 'account:' .. account end
local function keyOf (name) return string.sub(name, #sessionAt('') + 1) end
local function indexOf (name)
  local account = redis.call('hget', name, 'account')
  return account and indexAt(account)
end
local function prune (index)
  redis.call('zremrangebyscore', index, '-inf', redis.call('time')[1] * 1000)
end
local function enlist (index, name, expiry)
  redis.call('zadd', index, expiry, keyOf(name))
  redis.call('pexpireat', index, string.format('%.0f', redis.call('zrange', index, -1, -1, 'withscores')[2]))
end
local function lastSeen (name) return tonumber(redis.call('hget', name, 'seen')) end
local function relist (index, name, expiry)
  if index then enlist(index, name, expiry) else bound(strangers, name, expiry, lastSeen) end
end
local function unlist (index, name)
  if index then redis.call('zrem', index, keyOf(name)) else redis.call('zrem', strangers, name) end
end
local function deleteSession (name)
  local index = indexOf(name)
  local deleted = redis.call('del', name)
  unlist(index, name)
  return deleted
end
local function isLive (name)
  local fields = redis.call('hmget', name, 'v', 'evicted')
  return fields[1] and not fields[2]
end
${body}`)

/**
 * Keys: the session, and its index if it is signed in.
 * Arguments: the expiry, the cap as JSON or nothing, then fields and values.
 */
const CREATING = `
local index, evicted = KEYS[2], {}
local function leastRecentFirst ()
  local logins = {}
  for _, key in ipairs(redis.call('zrange', index, 0, -1)) do
    local fields = redis.call('hmget', sessionAt(key), 'seen', 'source', 'device')
    -- A client may send a command again after it reconnects, so the new session can be here already.
    if fields[1] and key ~= keyOf(KEYS[1]) then
      logins[#logins + 1] = { key = key, seen = tonumber(fields[1]), source = fields[2], device = fields[3] }
    end
  end
  table.sort(logins, function (a, b) return a.seen < b.seen end)
  return logins
end
local function remove (key)
  redis.call('del', sessionAt(key))
  redis.call('zrem', index, key)
end

if index then
  prune(index)
  if ARGV[2] ~= '' then
    local cap, counts, rivals, superseded = cjson.decode(ARGV[2]), {}, {}, {}
    for _, source in ipairs(cap.sources) do counts[source] = true end
    for _, login in ipairs(leastRecentFirst()) do
      if login.key ~= cap.replaces and counts[login.source] then
        table.insert(cap.device and login.device == cap.device and superseded or rivals, login.key)
      end
    end
    local surplus = #rivals + 1 - cap.maximum
    if surplus > 0 and cap.preventsLogin then return false end
    for _, key in ipairs(superseded) do remove(key) end
    for at = 1, surplus do
      evicted[at] = rivals[at]
      redis.call('hset', sessionAt(rivals[at]), 'evicted', '1')
      redis.call('hdel', sessionAt(rivals[at]), 'data', 'account')
      redis.call('zrem', index, rivals[at])
    end
  elseif redis.call('zcard', index) >= ${MAX_LOGINS_PER_USER} then
    local source, logins = nil, {}
    for at = 3, #ARGV, 2 do
      if ARGV[at] == 'source' then source = ARGV[at + 1] end
    end
    for _, login in ipairs(leastRecentFirst()) do
      if login.source == source then logins[#logins + 1] = login end
    end
    for at = 1, #logins + 1 - ${MAX_LOGINS_PER_USER} do remove(logins[at].key) end
  end
  enlist(index, KEYS[1], ARGV[1])
end
redis.call('hset', KEYS[1], unpack(ARGV, 3))
redis.call('pexpireat', KEYS[1], ARGV[1])
if not index then bound(strangers, KEYS[1], ARGV[1], lastSeen) end`

export const CREATE = sessionScript(`${IN_TIME}${CREATING}
return evicted`)

/**
 * CREATE, for a cap that refuses nobody, with two more keys: the session that ends, and the note of that.
 * Two more arguments: the note's value and expiry. These keys are in other slots.
 * It does nothing if that session is not here, and leaves that rare case to the ordinary methods.
 */
export const REPLACE = sessionScript(`${IN_TIME}
local noteKey, previous = table.remove(KEYS), table.remove(KEYS)
local noteExpiry, note = table.remove(ARGV), table.remove(ARGV)
if redis.call('pttl', previous) == -2 then return false end
redis.call('set', noteKey, note, 'pxat', noteExpiry)${CREATING}
enterShardOf(previous)
deleteSession(previous)
return evicted`)

/** Arguments: the expiry or nothing, then fields and values. An empty value removes its field. */
export const UPDATE = sessionScript(`
if not isLive(KEYS[1]) then return 0 end
local index = indexOf(KEYS[1])
-- A full server lets a script finish whose first write was a removal, so strangers who fill it cannot lock users out.
if index then prune(index) end
for at = 2, #ARGV, 2 do
  if ARGV[at + 1] == '' then redis.call('hdel', KEYS[1], ARGV[at])
  else redis.call('hset', KEYS[1], ARGV[at], ARGV[at + 1]) end
end
if ARGV[1] ~= '' then
  relist(index, KEYS[1], ARGV[1])
  redis.call('pexpireat', KEYS[1], ARGV[1])
end
return 1`)

export const MOVE = sessionScript(`
if not isLive(KEYS[1]) then return 0 end
local index = indexOf(KEYS[1])
redis.call('rename', KEYS[1], KEYS[2])
unlist(index, KEYS[1])
relist(index, KEYS[2], redis.call('hget', KEYS[2], 'expires'))
return 1`)

export const DELETE = sessionScript('return deleteSession(KEYS[1])')

/** Key: the index. Gives pairs of a key and its fields. */
export const LIST = sessionScript(`
local found = {}
for at, key in ipairs(redis.call('zrange', KEYS[1], 0, -1)) do
  found[at] = { key, redis.call('hmget', sessionAt(key), '${FIELDS.join("', '")}') }
end
return found`)

/**
 * Keys: the value, and its shard's list if it has one.
 * Arguments: the new value, its expiry, and the expected value if there is one.
 */
export const SWAP = script(`${IN_TIME}${BOUNDED_VALUE}
if redis.call('get', KEYS[1]) ~= (ARGV[3] or false) then return 0 end
redis.call('set', KEYS[1], ARGV[1], 'pxat', ARGV[2])
if KEYS[2] then relist(ARGV[2]) end
return 1`)

/**
 * Keys: values that have no list, in any slots. Arguments, for each: the expected value after a "=", or nothing; the
 * new value; its expiry, or nothing to leave it alone. Gives for each a list: 1 if it was written, or 0 and its value.
 */
export const SWAP_ALL = script(`${IN_TIME}
local outcomes = {}
for at, key in ipairs(KEYS) do
  local expected, value, expiry = unpack(ARGV, 3 * at - 2, 3 * at)
  local held = redis.call('get', key)
  if expiry ~= '' and expected == (held and '=' .. held or '') then
    redis.call('set', key, value, 'pxat', expiry)
    outcomes[at] = { 1 }
  else
    outcomes[at] = { 0, held or nil }
  end
end
return outcomes`)

/** Keys: any. Gives the number that it found. */
export const DELETE_ALL = script("return redis.call('del', unpack(KEYS))")

/** Keys: the value, and its shard's list. Arguments: the value and its expiry. */
export const WRITE_BOUNDED = script(`${BOUNDED_VALUE}
redis.call('set', KEYS[1], ARGV[1], 'pxat', ARGV[2])
relist(ARGV[2])`)

/** Keys: the value, and its shard's list. */
export const DELETE_BOUNDED = script(`
redis.call('zrem', KEYS[2], KEYS[1])
return redis.call('del', KEYS[1])`)

export const READ = script('return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))')
