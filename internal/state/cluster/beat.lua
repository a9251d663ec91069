-- Renews a node's lease, frees and claims partitions, and returns what all nodes see:
-- {the time in ms, the fields of nodes, the fields of owners}.
-- A token is "<node>/<time>". After the first six, ARGV has one item for each
-- partition: "+token" if the node holds it, "-token" to free it, or "".
local leases, nodes, owners = unpack(KEYS)
local id, description, lease, evict, want, channel = unpack(ARGV, 1, 6)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local changed = false

local function remove(node)
  redis.call('HDEL', leases, node)
  redis.call('HDEL', nodes, node)
  changed = true
end

-- Redis checks for memory only at a script's first write, and never for HDEL:
-- leases must go on while it is full.
redis.call('HDEL', leases, '')
if description == '' then
  remove(id)
else
  redis.call('HSET', leases, id, string.format('%d', now + lease))
  if redis.call('HGET', nodes, id) ~= description then
    redis.call('HSET', nodes, id, description)
    changed = true
  end
end

local alive = {}
local all = redis.call('HGETALL', leases)
for i = 1, #all, 2 do
  if evict == '1' and tonumber(all[i + 1]) < now then remove(all[i]) else alive[all[i]] = true end
end

local mine, free = 0, {}
for p = 0, #ARGV - 7 do
  local field, wish = 'partition:' .. p, ARGV[7 + p]
  local action, held = wish:sub(1, 1), wish:sub(2)
  local token = redis.call('HGET', owners, field)
  if action == '+' and not token then
    token = held -- Redis lost its data, and nobody came between.
    redis.call('HSET', owners, field, token)
  elseif action == '-' and token == held then
    token, changed = 'free', true
    redis.call('HSET', owners, field, token)
  end
  local holder = token and token:match('^[^/]*')
  if holder == id then
    mine = mine + 1
  elseif not holder or not alive[holder] then
    free[#free + 1] = field
  end
end
for i = 1, math.min(#free, want - mine) do
  redis.call('HSET', owners, free[i], string.format('%s/%d.%06d', id, time[1], time[2]))
  changed = true
end

if changed then redis.call('PUBLISH', channel, id) end
return {now, redis.call('HGETALL', nodes), redis.call('HGETALL', owners)}
