package idmap

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// Record is one stored item. A nil Value deletes the key.
type Record struct {
	Key   string
	Value []byte
}

// Store is a journal of records that all nodes share. It knows nothing of mappings:
// a Directory makes every check in memory, and saves only if nothing came between.
type Store interface {
	// FollowMappings gives f every record and returns. From then on it gives f
	// every node's changes in one order.
	FollowMappings(ctx context.Context, f Follower) error
	// SaveMappings stores all the changes or none, and returns once they are durable
	// and the follower has had them. It returns ErrBehind unless revision is the last.
	SaveMappings(ctx context.Context, revision uint64, changes []Record) error
	// RefreshMappings returns once the follower has had all that was saved before the call.
	RefreshMappings(ctx context.Context) error
}

// Follower is given a Store's records, one call at a time. Values are valid only
// during the call. A revision names one state of the store; revisions have no order.
type Follower interface {
	// Apply takes the changes of one SaveMappings.
	Apply(revision uint64, changes []Record) error
	// Reload replaces everything with what load passes to add, which has each key once.
	Reload(revision uint64, load func(add func([]Record) error) error) error
}

// A mapping's key is its MC service ID. A rule's is ruleKey and its first ISSI.
const ruleKey = "range:"

// A stored mapping starts with this header, and goes on with its address, profile and name:
//
//	0    flags
//	1-3  ISSI    5  talker            7    length of the profile
//	4    home    6  length of address 8-9  length of the name
//
// With the flag withIDs, the MCData ID and the MCVideo ID follow, each after two octets of length.
const (
	headerLen = 10
	withIDs   = 1
)

func appendValue(b []byte, m Mapping) []byte {
	var home byte
	if m.Home == HomeMC {
		home = 1
	}
	start, address := len(b), m.Address.AsSlice()
	b = binary.BigEndian.AppendUint32(b, uint32(m.ISSI))
	b = append(b, home, byte(m.Talker), byte(len(address)), byte(len(m.Profile)))
	b = binary.BigEndian.AppendUint16(b, uint16(len(m.Name)))
	b = append(append(append(b, address...), m.Profile...), m.Name...)
	if m.MCDataID == "" && m.MCVideoID == "" {
		return b
	}
	b[start] = withIDs
	for _, id := range []string{m.MCDataID, m.MCVideoID} {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(id))), id...)
	}
	return b
}

func mappingRecord(m Mapping) Record {
	value := make([]byte, 0, headerLen+m.Address.BitLen()/8+len(m.Profile)+len(m.Name))
	return Record{Key: m.MCID, Value: appendValue(value, m)}
}

// packed is a mapping in one string: its stored value, then its MC service ID.
type packed string

// shelf packs the mappings that fill an empty table side by side. That saves a fifth of their room, and most of what the collector
// spends on them. Later ones are allocated one by one, as each that stays keeps its whole block. A nil shelf does that.
type shelf struct{ block *strings.Builder }

const shelfBlock = 32 << 10

func (s *shelf) pack(r Record) (packed, error) {
	v := r.Value
	if !whole(v) {
		return "", fmt.Errorf("idmap: the stored record of %q is damaged", r.Key)
	}
	if s == nil {
		return packed(string(v) + r.Key), nil
	}
	if size := len(v) + len(r.Key); s.block == nil || s.block.Cap()-s.block.Len() < size {
		s.block = new(strings.Builder)
		s.block.Grow(max(size, shelfBlock))
	}
	start := s.block.Len()
	s.block.Write(v)
	s.block.WriteString(r.Key)
	return packed(s.block.String()[start:]), nil
}

// whole reports whether a value is as long as it says.
func whole(v []byte) bool {
	if len(v) < headerLen {
		return false
	}
	end := headerLen + int(v[6]) + int(v[7]) + int(binary.BigEndian.Uint16(v[8:]))
	for i := 0; v[0] == withIDs && i < 2; i++ {
		if end+2 > len(v) {
			return false
		}
		end += 2 + int(binary.BigEndian.Uint16(v[end:]))
	}
	return end == len(v)
}

// cutID splits what follows two octets of length.
func cutID(s string) (id, rest string) {
	end := 2 + int(s[0])<<8 + int(s[1])
	return s[2:end], s[end:]
}

func (p packed) mapping() Mapping {
	s := string(p)
	profile := headerLen + int(s[6])
	name := profile + int(s[7])
	id := name + int(s[8])<<8 + int(s[9])
	m := Mapping{
		MCID: s[id:], ISSI: ISSI(s[1])<<16 | ISSI(s[2])<<8 | ISSI(s[3]), Home: HomeTETRA,
		Profile: s[profile:name], Name: s[name:id], Talker: Sharing(s[5]),
	}
	if s[0] == withIDs {
		m.MCDataID, m.MCID = cutID(m.MCID)
		m.MCVideoID, m.MCID = cutID(m.MCID)
	}
	if s[4] == 1 {
		m.Home = HomeMC
	}
	if profile > headerLen {
		m.Address, _ = netip.AddrFromSlice([]byte(s[headerLen:profile]))
	}
	return m
}

func keyOfRule(first ISSI) string { return ruleKey + strconv.Itoa(int(first)) }

func isRule(r Record) bool { return strings.HasPrefix(r.Key, ruleKey) }

// ruleRecord stores a rule as the mapping of its last ISSI, with the template for a name.
func ruleRecord(r Range) Record {
	last := Mapping{ISSI: r.Last, Home: r.Home, Profile: r.Profile, Talker: r.Talker, Name: r.Template}
	last.MCDataID, last.MCVideoID = r.MCDataTemplate, r.MCVideoTemplate
	return Record{Key: keyOfRule(r.First), Value: appendValue(nil, last)}
}

func (p packed) rule() (rule, error) {
	m := p.mapping()
	first, err := ParseISSI(strings.TrimPrefix(m.MCID, ruleKey))
	if err != nil {
		return rule{}, fmt.Errorf("idmap: the stored record of %q is damaged", m.MCID)
	}
	return newRule(Range{
		First: first, Last: m.ISSI, Template: m.Name, Home: m.Home, Profile: m.Profile, Talker: m.Talker,
		MCDataTemplate: m.MCDataID, MCVideoTemplate: m.MCVideoID,
	}), nil
}
