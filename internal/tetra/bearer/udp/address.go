package udp

import (
	"encoding/binary"
	"net/netip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Directory has the mappings that name an address.
type Directory interface {
	ByISSI(idmap.ISSI) (idmap.Mapping, bool)
	ByAddress(netip.Addr) (idmap.Mapping, bool)
}

// Addresses says which terminal has which IP address: the one in its mapping,
// or else Prefix plus its ISSI. Either part may be missing.
type Addresses struct {
	Directory Directory
	Prefix    netip.Prefix
}

// Of returns a terminal's address.
func (a Addresses) Of(issi idmap.ISSI) (netip.Addr, bool) {
	if addr, ok := a.mapped(issi); ok {
		return addr, true
	}
	if !a.Prefix.IsValid() {
		return netip.Addr{}, false
	}
	octets := a.Prefix.Masked().Addr().As16()
	binary.BigEndian.PutUint32(octets[12:], binary.BigEndian.Uint32(octets[12:])+uint32(issi))
	addr := netip.AddrFrom16(octets).Unmap()
	_, taken := a.holder(addr)
	return addr, a.Prefix.Contains(addr) && !taken
}

// Who returns the terminal that has an address.
func (a Addresses) Who(addr netip.Addr) (idmap.ISSI, bool) {
	addr = addr.Unmap().WithZone("")
	if issi, ok := a.holder(addr); ok {
		return issi, true
	}
	if !a.Prefix.Contains(addr) {
		return 0, false
	}
	octets, base := addr.As16(), a.Prefix.Masked().Addr().As16()
	issi := idmap.ISSI(binary.BigEndian.Uint32(octets[12:]) - binary.BigEndian.Uint32(base[12:]))
	if [12]byte(octets[:]) != [12]byte(base[:]) || issi == 0 || issi > sds.MaxISSI {
		return 0, false
	}
	// A terminal whose mapping names another address is not the one at this.
	_, elsewhere := a.mapped(issi)
	return issi, !elsewhere
}

func (a Addresses) mapped(issi idmap.ISSI) (netip.Addr, bool) {
	if a.Directory == nil {
		return netip.Addr{}, false
	}
	m, ok := a.Directory.ByISSI(issi)
	return m.Address, ok && m.Address.IsValid()
}

func (a Addresses) holder(addr netip.Addr) (idmap.ISSI, bool) {
	if a.Directory == nil {
		return 0, false
	}
	m, ok := a.Directory.ByAddress(addr)
	return m.ISSI, ok
}
