package requester

import (
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// elements are the parameters of a LIP request. They are stored as they go over
// the air, in the PDU with the least else in it, and so can be reported back as they came.
type elements lip.Elements

func (es elements) MarshalText() ([]byte, error) {
	data, _, err := lip.Encode(&lip.ReportParametersRequest{Elements: lip.Elements(es)})
	return hex.AppendEncode(nil, data), err
}

func (es *elements) UnmarshalText(text []byte) error {
	data, err := hex.AppendDecode(nil, text)
	if err != nil {
		return err
	}
	pdu, err := lip.Decode(data, 8*len(data))
	if err != nil {
		return err
	}
	carrier, ok := pdu.(*lip.ReportParametersRequest)
	if !ok {
		return errors.New("the stored elements are in another PDU")
	}
	*es = elements(carrier.Elements)
	return nil
}

func find[T lip.Element](es elements) (T, bool) { return lip.Find[T](lip.Elements(es)) }

// has reports whether there is an element of the same type as any of the examples.
func (es elements) has(examples ...lip.Element) bool {
	return slices.ContainsFunc(examples, func(e lip.Element) bool { return lip.Elements(es).Has(e.ID()) })
}

// parameters returns the first of each type of element that says what reports hold and when they are sent.
func parameters(all ...lip.Elements) elements {
	var kept elements
	for _, e := range slices.Concat(all...) {
		switch e.(type) {
		case lip.WantDirection, lip.WantPosition, lip.WantVelocity, lip.WantAltitude, lip.WantVerticalVelocity,
			lip.MaxAge, lip.MaxResponseTime, lip.Priority, lip.StartTime, lip.StopTime:
			if !kept.has(e) {
				kept = append(kept, e)
			}
		}
	}
	return kept
}

// withDestination is parameters for the two requests that may send reports elsewhere.
func withDestination(all lip.Elements) elements {
	kept := parameters(all)
	if i := slices.IndexFunc(all, func(e lip.Element) bool { return e.ID() == lip.Destination{}.ID() }); i >= 0 {
		kept = append(kept, all[i])
	}
	return kept
}

// network is the home network's identity, or zero if that is not configured.
type network struct{ mcc, mnc uint16 }

// issi is zero for an address that is no ISSI of this network. A visitor's must
// not be taken for the home ISSI of the same number.
func (n network) issi(a lip.Address) idmap.ISSI {
	if a.Type == lip.AddressSSI || a.Type == lip.AddressSSIAndMNI && n.mcc != 0 && n == (network{a.MCC, a.MNC}) {
		return idmap.ISSI(a.SSI)
	}
	return 0
}

// destination returns where reports are to go. It is zero, and given, for an address that is no ISSI.
func (n network) destination(es elements) (to idmap.ISSI, given bool) {
	d, known := find[lip.Destination](es)
	if known && d.Type == lip.AddressNone {
		return 0, false
	}
	return n.issi(lip.Address(d)), es.has(d)
}

// wantsFresh reports whether the position's age is limited, so that none from memory will do.
func (es elements) wantsFresh() bool {
	age, given := find[lip.MaxAge](es)
	return given && age != lip.MaxAgeBestEffort
}

// period is when something holds. A zero time is no limit.
type period struct {
	Start time.Time `json:"start,omitzero"`
	Stop  time.Time `json:"stop,omitzero"`
}

func (p period) waiting(now time.Time) bool { return now.Before(p.Start) }
func (p period) over(now time.Time) bool    { return !p.Stop.IsZero() && !now.Before(p.Stop) }

// period returns the start and stop times that were sent at now.
func (es elements) period(now time.Time) (p period, err error) {
	validStart, validStop := true, true
	if start, given := find[lip.StartTime](es); given {
		// A start that has just passed would look like one in the next month (5.1.21).
		p.Start, validStart = lip.DayTime(start).After(now.Add(-time.Hour))
	}
	if stop, given := find[lip.StopTime](es); given {
		p.Stop, validStop = lip.DayTime(stop).After(now)
	}
	if !validStart || !validStop {
		return period{}, failure(lip.ResultSyntaxError)
	}
	if p.over(p.Start) || !p.waiting(now) {
		p.Start = time.Time{}
	}
	return p, nil
}
