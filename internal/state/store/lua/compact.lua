-- Puts a staged base in place of a log's commits up to an index. Returns 1 if it did.
local absent, hold, head, base, tail, staged = unpack(KEYS)
local old_base, index, stamp, old_tail_bytes, new_base, chunks, bytes = unpack(ARGV)

local last = redis.call('XRANGE', tail, index, index)[1]
if redis.call('EXISTS', hold) == 1 or (redis.call('HGET', head, 'base') or '0') ~= old_base
    or not last or last[2][4] ~= stamp or redis.call('LLEN', staged) ~= tonumber(chunks) then
  redis.call('UNLINK', staged)
  return 0
end
-- Redis does not undo a script that fails half-way, so each command is first tried to no effect.
redis.call('XTRIM', absent, 'MINID', 0)
redis.call('PERSIST', absent)
redis.call('RENAME', head, head)
redis.call('HINCRBY', head, 'tail_bytes', 0)
redis.call('HSET', head, 'base', old_base)

redis.call('UNLINK', base)
if chunks ~= '0' then
  redis.call('RENAME', staged, base)
  redis.call('PERSIST', base)
end
redis.call('XTRIM', tail, 'MINID', index .. '-1')
redis.call('HSET', head, 'base', new_base, 'base_index', index, 'base_bytes', bytes)
redis.call('HINCRBY', head, 'tail_bytes', '-' .. old_tail_bytes)
return 1
