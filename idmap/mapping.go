// Package idmap maps MC service IDs to TETRA identities and back.
package idmap

import (
	"iter"
	"net/netip"
)

// ISSI is a TETRA individual short subscriber identity: 24 bits, never zero.
type ISSI uint32

// Home is the side that a user's position comes from.
type Home string

// The two sides.
const (
	HomeTETRA Home = "tetra"
	HomeMC    Home = "mc"
)

// Sharing says whether a user's location may be given out as the current talker's.
type Sharing uint8

// The privacy settings. SharingDefault follows the gateway's, which is off unless configured.
const (
	SharingDefault Sharing = iota
	SharingOn
	SharingOff
)

// Mapping is one user's identity on both sides.
type Mapping struct {
	// MCID is the MC service ID, a SIP or tel URI in the form that Normalize gives.
	// The gateway knows the user by it. It serves in MCPTT, and in each service that has no other.
	MCID string
	ISSI ISSI
	Home Home
	// Profile names the kind of radio. Empty is the default profile.
	Profile string
	// Name is for people.
	Name   string
	Talker Sharing
	// Address is the radio's IP address on packet data, if no prefix gives it.
	Address netip.Addr
	// MCDataID and MCVideoID are the user's IDs in those services, where they differ from MCID.
	MCDataID, MCVideoID string
}

// IDs yields each of the user's MC service IDs once, MCID first.
func (m Mapping) IDs() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, id := range m.ids() {
			if id != "" && !yield(id) {
				return
			}
		}
	}
}

// idFields names what ids returns.
var idFields = [...]string{"mc_id", "mcdata_id", "mcvideo_id"}

// ids has "" in place of an ID that is absent or repeated.
func (m Mapping) ids() [len(idFields)]string {
	if m.MCVideoID == m.MCDataID {
		m.MCVideoID = ""
	}
	return [...]string{m.MCID, m.MCDataID, m.MCVideoID}
}

func (m Mapping) has(id string) bool {
	return id != "" && (id == m.MCID || id == m.MCDataID || id == m.MCVideoID)
}
