package provision

import (
	"slices"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// Stored is a Machine as the store has it. Later releases must read it as it is.
type Stored struct {
	Slots          []storedSlot `json:"slots,omitempty"`
	Foreign        []Listed     `json:"foreign,omitempty"`
	Surveyed       bool         `json:"surveyed,omitempty"`
	SentUnread     []Trigger    `json:"blind,omitempty"`
	Unverified     bool         `json:"doubt,omitempty"`
	Off            bool         `json:"off,omitempty"`
	FoundOff       bool         `json:"found_off,omitempty"`
	Recording      bool         `json:"recording,omitempty"`
	Switch         progress     `json:"switch,omitempty"`
	Details        uint8        `json:"details,omitempty"`
	DetailsPending bool         `json:"details_pending,omitempty"`
	Failures       uint8        `json:"failures,omitempty"`
	Lapses         uint16       `json:"lapses,omitempty"`
}

type storedSlot struct {
	Trigger
	Held     uint32   `json:"held,omitempty"`
	State    progress `json:"state"`
	Leaving  bool     `json:"leaving,omitempty"`
	Remove   bool     `json:"remove,omitempty"`
	Touched  bool     `json:"touched,omitempty"`
	Occupied bool     `json:"occupied,omitempty"`
}

// Empty reports whether there is nothing to store.
func (m *Machine) Empty() bool {
	return len(m.slots) == 0 && !m.reporting.off && !m.reporting.recording && m.details == 0 && !m.Pending()
}

// Store returns m's stored form, and those of its times that are long enough to store, or 0.
func (m *Machine) Store() (s Stored, retryAt, reviewAt timers.Instant) {
	r := m.reporting
	s = Stored{
		Foreign: m.foreign(), Surveyed: m.surveyed, SentUnread: m.sentUnread(), Unverified: m.unverified,
		Off: r.off, FoundOff: r.foundOff, Recording: r.recording, Switch: r.progress,
		Details: m.details, DetailsPending: m.detailsPending, Failures: m.failures, Lapses: m.lapses,
	}
	for _, slot := range m.slots {
		s.Slots = append(s.Slots, storedSlot{
			Trigger: slot.goal(), Held: slot.value, State: slot.progress, Leaving: slot.purpose != wanted,
			Remove: slot.purpose == removing, Touched: slot.trace != untouched, Occupied: slot.trace == held,
		})
	}
	if m.failures >= ignoredAfter {
		retryAt = m.retryAt
	}
	if m.has(refused) {
		reviewAt = m.reviewAt
	}
	return s, retryAt, reviewAt
}

// Load replaces m with what Store returned. It shares no memory with s.
func (m *Machine) Load(s *Stored, retryAt, reviewAt, now timers.Instant) {
	*m = Machine{
		slots: m.slots[:0], others: othersOf(slices.Clone(s.Foreign), slices.Clone(s.SentUnread)), surveyed: s.Surveyed,
		unverified: s.Unverified, reporting: reporting{s.Switch, s.Off, s.FoundOff, s.Recording},
		details: s.Details, detailsPending: s.DetailsPending, failures: s.Failures, lapses: s.Lapses,
		retryAt: retryAt, reviewAt: reviewAt,
	}
	for _, stored := range s.Slots {
		m.slots = append(m.slots, stored.slot())
	}
	if m.Phase() != Settled { // the last owner's messages may still be under way
		m.quietAt = now + QuietTime
	}
}

func (s storedSlot) slot() Slot {
	slot := Slot{aimedAt: unique.Make(s.Trigger), value: s.Held, progress: s.State}
	switch {
	case s.Remove:
		slot.purpose = removing
	case s.Leaving:
		slot.purpose = restoring
	}
	switch {
	case s.Occupied:
		slot.trace = held
	case s.Touched:
		slot.trace = sent
	}
	return slot
}
