-- Puts a staged base in place of every log. Returns 1 if it did.
-- After the first three, KEYS has head, base, tail and staged for each log;
-- after the first three, ARGV has stamp, chunks and bytes.
local format, owners, absent = unpack(KEYS, 1, 3)
local version, channel, announcement = ARGV[1], ARGV[2], ARGV[3]
local logs = (#KEYS - 3) / 4

if (redis.call('GET', format) or version) ~= version then return 0 end
for i = 0, logs - 1 do
  if redis.call('LLEN', KEYS[7 + 4 * i]) ~= tonumber(ARGV[5 + 3 * i]) then return 0 end
end
redis.call('SET', format, version)
-- Redis does not undo a script that fails half-way, so each command is first tried to no effect.
redis.call('RENAME', format, format)
redis.call('PERSIST', format)
redis.call('HGETALL', owners)
redis.call('HINCRBY', KEYS[4], 'index', 0)
redis.call('HSET', KEYS[4], 'index', redis.call('HGET', KEYS[4], 'index'))
redis.call('UNLINK', absent)

for i = 0, logs - 1 do
  local head, base, tail, staged = unpack(KEYS, 4 + 4 * i, 7 + 4 * i)
  local stamp, chunks, bytes = unpack(ARGV, 4 + 3 * i, 6 + 3 * i)
  redis.call('UNLINK', base, tail)
  if chunks ~= '0' then
    redis.call('RENAME', staged, base)
    redis.call('PERSIST', base)
  end
  local index = string.format('%d', redis.call('HINCRBY', head, 'index', 1))
  redis.call('HSET', head, 'stamp', stamp, 'base', stamp, 'base_index', index, 'base_bytes', bytes, 'tail_bytes', 0)
end
-- Each owner keeps its partitions, but writes nothing until it has read them again.
local held = redis.call('HGETALL', owners)
for i = 1, #held, 2 do
  redis.call('HSET', owners, held[i], held[i + 1] .. '!')
end
redis.call('PUBLISH', channel, announcement)
return 1
