package radio

import (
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
