// Package decode shows captured PDUs, for people and for scripts: the work of "iwf decode".
package decode

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Format is what a line of hex holds.
type Format string

// The formats.
const (
	LIP  Format = "lip"  // a bare PDU
	LRRP Format = "lrrp" // bare documents
	SDS  Format = "sds"  // user data, from the protocol identifier on
)

// Options says how to read and how to show.
type Options struct {
	Format Format
	// Bits is the length of each PDU given as hex. Zero is all its digits.
	Bits int
	JSON bool
	// Profile, if set, is the built-in profile of the radios that sent the SDS.
	Profile string
}

// Run shows each of pdus or, if there are none, each PDU of in as it comes.
// A bad one is shown as such, and gives an error once all are read.
func Run(out io.Writer, in io.Reader, pdus []string, o Options) error {
	if o.Bits < 0 {
		return fmt.Errorf("a length of %d bits is not possible", o.Bits)
	}
	if err := o.checkProfile(); err != nil {
		return err
	}
	s := session{out: out, Options: o}
	for _, text := range pdus {
		s.show(s.fromHex(text))
	}
	if len(pdus) == 0 {
		if err := s.read(in); err != nil {
			return err
		}
	}
	switch {
	case s.failure != nil:
		return s.failure
	case s.bad > 0 && s.shown == 1:
		return errors.New(s.firstBad)
	case s.bad > 0:
		return fmt.Errorf("%d of %d PDUs could not be read; the first: %s", s.bad, s.shown, s.firstBad)
	}
	return nil
}

func (o Options) checkProfile() error {
	var builtIn radio.Config
	switch {
	case !builtIn.HasProfile(o.Profile):
		return fmt.Errorf("--profile must be one of %s, not %q: for a profile of your own, give the one that it extends",
			strings.Join(builtIn.ProfileNames(), ", "), o.Profile)
	case o.Profile != "" && o.Format != SDS:
		return errors.New("--profile is only for decode sds")
	}
	return nil
}

type session struct {
	Options
	out io.Writer
	// line is the number of the line being read, or 0.
	line       int
	shown, bad int
	firstBad   string
	// failure is that of writing.
	failure error
}

func (s *session) fromHex(text string) result {
	m, err := parseHex(text)
	switch {
	case err != nil:
		return failed(err)
	case s.Bits > m.Bits:
		return failed(fmt.Errorf("the length is %d bits, but the hex has %d", s.Bits, m.Bits))
	case s.Bits > 0:
		m = sds.Message{Data: m.Data[:(s.Bits+7)/8], Bits: s.Bits}
	}
	var bare result
	switch s.Format {
	case LIP:
		bare = fromLIP(m.Data, m.Bits)
	case LRRP:
		bare = fromLRRP(m.Data[:m.Bits/8])
	default:
		return s.fromSDS(m)
	}
	if bare.Error != "" && s.fromSDS(m).Error == "" {
		return failed(fmt.Errorf("%s; it reads as SDS user data, for which use decode sds", bare.Error))
	}
	return bare
}

func (s *session) show(r result) {
	if r.Error != "" {
		if s.line > 0 {
			r.Error = fmt.Sprintf("line %d: %s", s.line, r.Error)
		}
		s.bad++
		if s.bad == 1 {
			s.firstBad = r.Error
		}
	}
	s.shown++
	switch {
	case s.failure != nil:
	case s.JSON:
		e := json.NewEncoder(s.out)
		e.SetEscapeHTML(false)
		s.failure = e.Encode(r)
	case s.shown > 1:
		_, s.failure = io.WriteString(s.out, "\n"+r.text())
	default:
		_, s.failure = io.WriteString(s.out, r.text())
	}
}
