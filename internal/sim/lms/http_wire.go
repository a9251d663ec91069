package lms

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// wireBody has the members of all the bodies of TS 24.283. It shares nothing with the gateway's own reader and writer.
type wireBody struct {
	Expires  time.Time `json:"expTime,omitzero"`
	ClientID string    `json:"mclocClientID,omitempty"`
	Callback string    `json:"locationNotificationUri,omitempty"`
	Users    []string  `json:"mcServiceIds,omitempty"`
	Refresh  bool      `json:"refresh,omitempty"`

	Requester    string      `json:"requestingMcServiceId,omitempty"`
	Subscription string      `json:"subscriptionID,omitempty"`
	Entries      []wireEntry `json:"mcUEResponseList,omitempty"`

	ConfigURI  string        `json:"locationConfigUri,omitempty"`
	RequestURI string        `json:"locationRequestUri,omitempty"`
	Requested  string        `json:"requestedMcServiceId,omitempty"`
	RequestID  string        `json:"requestId,omitempty"`
	Criteria   *wireCriteria `json:"triggeringCriteria,omitempty"`

	ReportID   string       `json:"reportId,omitempty"`
	Triggers   []string     `json:"triggerId,omitempty"`
	ReportType string       `json:"reportType,omitempty"`
	Time       time.Time    `json:"locTimestamp,omitzero"`
	Location   wireLocation `json:"locationData,omitzero"`

	Status int    `json:"status,omitempty"`
	Detail string `json:"detail,omitempty"`

	Extension wireExtension `json:"x-tetra-iwf,omitzero"`
}

type wireEntry struct {
	Users     []string      `json:"mcServiceIds"`
	Location  wireLocation  `json:"locationInfo"`
	Extension wireExtension `json:"x-tetra-iwf,omitzero"`
}

type wireLocation struct {
	Current *wireCoordinate `json:"currentCoordinate,omitempty"`
}

type wireCoordinate struct {
	Point    geo.Point   `json:"geographicalCoordinate"`
	Accuracy geo.Measure `json:"horizontalaccuracy,omitzero"`
}

type wireExtension struct {
	Interval uint32 `json:"interval,omitempty"`
	Distance uint32 `json:"distance,omitempty"`
	Refused  []struct {
		ID     string `json:"id"`
		Detail string `json:"detail"`
	} `json:"refused,omitempty"`

	Time      time.Time `json:"locTimestamp,omitzero"`
	Emergency bool      `json:"emergency,omitempty"`
	Talker    bool      `json:"talker,omitempty"`
	Doubtful  bool      `json:"doubtful,omitempty"`
	Group     string    `json:"group,omitempty"`
	Reason    string    `json:"reason,omitempty"`
	Cause     string    `json:"cause,omitempty"`
}

type wireCriteria struct {
	Periodic  *wireTrigger `json:"periodicReport,omitempty"`
	Travelled *wireTrigger `json:"travelledDistance,omitempty"`
}

type wireTrigger struct {
	ID       string `json:"triggerId"`
	Period   uint32 `json:"periodicReport,omitempty"`
	Distance uint32 `json:"travelledDistance,omitempty"`
}

func wireConfiguration(c mcx.Configuration) *wireBody {
	criteria := new(wireCriteria)
	for _, t := range c.Triggers {
		switch t.Type {
		case mcx.PeriodicReport:
			criteria.Periodic = &wireTrigger{ID: t.ID, Period: t.Value}
		case mcx.TravelledDistance:
			criteria.Travelled = &wireTrigger{ID: t.ID, Distance: t.Value}
		}
	}
	return &wireBody{Criteria: criteria}
}

// valueOf returns that of c's trigger of a type, or 0.
func valueOf(c mcx.Configuration, kind mcx.TriggerType) uint32 {
	for _, t := range c.Triggers {
		if t.Type == kind {
			return t.Value
		}
	}
	return 0
}

// entry returns where u is now.
func (u *user) entry() wireEntry {
	e := wireEntry{Users: []string{u.ID}}
	if r := u.report(time.Now()); r.Located {
		e.Location.Current = &wireCoordinate{r.Position.Point, r.Position.Uncertainty}
	}
	return e
}

func (x wireExtension) report(target string, l wireLocation) mcx.Report {
	r := mcx.Report{
		Target: target, Emergency: x.Emergency, Time: x.Time, Located: l.Current != nil,
		Extension: mcx.Extension{Cause: x.Cause, Reason: x.Reason, Talker: x.Talker, Group: x.Group, Doubtful: x.Doubtful},
	}
	if r.Located {
		r.Position = geo.Position{Point: l.Current.Point, Uncertainty: l.Current.Accuracy}
	}
	return r
}

// clientReport reads an MCUELocation.
func (b *wireBody) clientReport(client string) mcx.Report {
	r := b.Extension.report(client, b.Location)
	r.ID, r.TriggerIDs, r.Time, r.Emergency = b.ReportID, b.Triggers, b.Time, b.ReportType == "EMERGENCY"
	return r
}
