package radio

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// statusEmergency is the emergency in every fleet. The others are the network's general acknowledgements.
const statusEmergency, statusAcknowledged, statusNotAcknowledged = 0, 0xFE00, 0xFE01

// Status is a pre-coded status in the configuration. Code plugs show it in decimal or in hex.
type Status uint16

// UnmarshalText reads 32768 or 0x8000.
func (s *Status) UnmarshalText(text []byte) error {
	digits, inHex := strings.CutPrefix(strings.ToLower(string(text)), "0x")
	base := 10
	if inHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 16)
	if err != nil {
		return fmt.Errorf("%.60q is not a status from 0 to 65535, or from 0x0000 to 0xFFFF", text)
	}
	*s = Status(n)
	return nil
}

func isAcknowledgement(status Status) bool {
	return status == statusAcknowledged || status == statusNotAcknowledged
}

// isShortReport reports whether a status is an SDS-TL delivery report in its short form (EN 300 392-5 table 6.8 note 2).
func isShortReport(status uint16) bool { return status >= 0x7C00 && status <= 0x7FFF }

func checkEmergencyStatuses(statuses []Status) error {
	if i := slices.IndexFunc(statuses, isAcknowledgement); i >= 0 {
		return fmt.Errorf("emergency_statuses[%d]: %#04x is the network's acknowledgement of a status", i, statuses[i])
	}
	return nil
}

// TrackingStatuses returns those that turn tracking off and on, for iwf.Gateway.SetTrackingStatuses.
func (c Config) TrackingStatuses() (off, on []uint16) {
	for _, status := range c.TrackingOffStatuses {
		off = append(off, uint16(status))
	}
	for _, status := range c.TrackingOnStatuses {
		on = append(on, uint16(status))
	}
	return off, on
}

func (c Config) checkTrackingStatuses() error {
	const offKey, onKey = "tracking_off_statuses", "tracking_on_statuses"
	switch off, on := len(c.TrackingOffStatuses) > 0, len(c.TrackingOnStatuses) > 0; {
	case off && !on:
		return fmt.Errorf("%s: needs %s too, or tracking could never be turned on again", offKey, onKey)
	case on && !off:
		return fmt.Errorf("%s: means nothing without %s", onKey, offKey)
	}
	check := func(key string, statuses, opposite []Status) error {
		for i, status := range statuses {
			var taken string
			switch {
			case status == statusEmergency || slices.Contains(c.EmergencyStatuses, status):
				taken = "is an emergency"
			case isAcknowledgement(status) || isShortReport(uint16(status)):
				taken = "is an acknowledgement, which radios and the network send by themselves"
			case slices.Contains(opposite, status):
				taken = "cannot turn tracking both off and on"
			default:
				continue
			}
			return fmt.Errorf("%s[%d]: %#04x %s", key, i, status, taken)
		}
		return nil
	}
	return cmp.Or(check(offKey, c.TrackingOffStatuses, nil), check(onKey, c.TrackingOnStatuses, c.TrackingOffStatuses))
}

func (s *settings) isEmergency(status uint16) bool {
	return status == statusEmergency || slices.Contains(s.emergencyStatuses, Status(status))
}

// status takes a pre-coded status. An emergency counts whoever it was sent to.
func (u uplink) status() {
	report := iwf.Report{Reason: iwf.ReasonStatus, HasStatus: true, Status: u.Status}
	switch {
	case u.settings.Load().isEmergency(u.Status):
		report.Reason = iwf.ReasonEmergency
	case isAcknowledgement(Status(u.Status)) || isShortReport(u.Status):
		return
	}
	u.deliver(u.From, iwf.Message{HasReport: true, StatusOnly: true, Report: report})
}

// raiseByStatus makes an emergency of a LIP report that a status key sent, if the status is one.
func (u uplink) raiseByStatus(m *iwf.Message) {
	if r := &m.Report; r.HasStatus && r.Reason == iwf.ReasonStatus && u.settings.Load().isEmergency(r.Status) {
		r.Reason, m.StatusOnly = iwf.ReasonEmergency, !r.Located
	}
}
