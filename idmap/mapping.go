// Package idmap maps MC service IDs to TETRA identities and back.
package idmap

import "net/netip"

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
}
