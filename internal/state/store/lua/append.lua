-- Appends one commit to a log.
-- Returns {'ok', the stamp before, the head's fields...}, or {why not}.
local format, owners, writer, head, tail = unpack(KEYS)
local version, log, sequence, expect, fence, stamp, cost, channel, announcement, deadline, data = unpack(ARGV)

local found = redis.call('GET', format)
if found and found ~= version then return {'format', found} end
-- A write that timed out may still be on its way, and must not undo a later one:
-- neither its own node's, nor that of a node that its client has turned to since.
local time = redis.call('TIME')
if tonumber(redis.call('HGET', writer, log) or 0) >= tonumber(sequence)
    or time[1] * 1000 + time[2] / 1000 > tonumber(deadline) then
  return {'late'}
end
if channel == '' and (redis.call('HGET', owners, log) or '') ~= fence then return {'fenced'} end
local at = redis.call('HMGET', head, 'index', 'stamp')
local index, previous = (at[1] or 0) + 1, at[2] or '0'
if expect ~= '' and expect ~= previous then return {'moved'} end

-- First, since Redis refuses a script for want of memory only at its first write.
redis.call('XADD', tail, string.format('%d-0', index), 'previous', previous, 'stamp', stamp, 'data', data)
redis.call('HSET', head, 'index', string.format('%d', index), 'stamp', stamp)
redis.call('HINCRBY', head, 'tail_bytes', cost)
redis.call('HSET', writer, log, sequence)
redis.call('EXPIRE', writer, 3600)
if not found then redis.call('SET', format, version) end
if channel ~= '' then redis.call('PUBLISH', channel, announcement) end
return {'ok', previous, unpack(redis.call('HGETALL', head))}
