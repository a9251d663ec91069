package radio

import (
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// statusEmergency is the emergency in every fleet. The others are the network's general acknowledgements.
const statusEmergency, statusAcknowledged, statusNotAcknowledged = 0, 0xFE00, 0xFE01

func isAcknowledgement(status uint16) bool {
	return status == statusAcknowledged || status == statusNotAcknowledged
}

// isShortReport reports whether a status is an SDS-TL delivery report in its short form (EN 300 392-5 table 6.8 note 2).
func isShortReport(status uint16) bool { return status >= 0x7C00 && status <= 0x7FFF }

func checkEmergencyStatuses(statuses []uint16) error {
	if i := slices.IndexFunc(statuses, isAcknowledgement); i >= 0 {
		return fmt.Errorf("emergency_statuses[%d]: %#04x is the network's acknowledgement of a status", i, statuses[i])
	}
	return nil
}

func (s *settings) isEmergency(status uint16) bool {
	return status == statusEmergency || slices.Contains(s.emergencyStatuses, status)
}

// status takes a pre-coded status. An emergency counts whoever it was sent to.
func (u uplink) status() {
	report := iwf.Report{Reason: iwf.ReasonStatus, HasStatus: true, Status: u.Status}
	switch {
	case u.settings.Load().isEmergency(u.Status):
		report.Reason = iwf.ReasonEmergency
	case isAcknowledgement(u.Status) || isShortReport(u.Status):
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
