package mapcsv

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Network is the gateway's home network. It is zero if the configuration names none.
type Network struct{ MCC, MNC uint32 }

func (n Network) String() string { return fmt.Sprintf("%03d-%d", n.MCC, n.MNC) }

// An ITSI in 15 digits has 3 for the MCC, 4 for the MNC and 8 for the ISSI.
const itsiDigits, mncDigits, issiDigits = 15, 4, 8

// separated is an ITSI in three parts. Its MCC is at most 1023, which tells it from a year.
var separated = regexp.MustCompile(`^(\d{3}|0\d{3}|10[0-2]\d) *[-–/:. ] *(\d{1,5}) *[-–/:. ] *(\d{1,8})$`)

// fromDigits reads an ISSI, alone or as the end of an ITSI.
func (n Network) fromDigits(cell, digits string) (idmap.ISSI, error) {
	switch significant := len(strings.TrimLeft(digits, "0")); {
	case significant > itsiDigits:
		return 0, fmt.Errorf("%.40q is longer than the 15 digits that a spreadsheet keeps: write it as MCC-MNC-ISSI, or the ISSI alone", cell)
	case significant <= mncDigits+issiDigits:
		return idmap.ParseISSI(digits)
	}
	// A spreadsheet drops the zeros in front of an MCC such as 001.
	mnc, issi := len(digits)-issiDigits-mncDigits, len(digits)-issiDigits
	return n.fromParts(cell, digits[:mnc], digits[mnc:issi], digits[issi:])
}

func (n Network) fromParts(cell, mcc, mnc, issi string) (idmap.ISSI, error) {
	number := func(digits string) uint32 {
		value, _ := strconv.ParseUint(digits, 10, 32) // they are few, and digits
		return uint32(value)
	}
	switch of := (Network{number(mcc), number(mnc)}); {
	case n == Network{}:
		return 0, fmt.Errorf("%.40q has a network's MCC and MNC in front, %v, and the gateway has no home network: "+
			"set tetra.mcc and tetra.mnc, or write the ISSI alone", cell, of)
	case of != n:
		return 0, fmt.Errorf("%.40q is a radio of the network %v, and the home network (tetra.mcc and tetra.mnc) is %v: "+
			"only its radios can be mapped", cell, of, n)
	}
	return idmap.ParseISSI(issi)
}
