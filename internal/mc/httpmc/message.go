package httpmc

import "encoding/json"

// These are the bodies that encoding/json reads or writes. It matches names in any case, which covers most
// of the spellings of the standard's prose. A field that says "prose" is another, and is only read.

// question is a location request or a subscription of lms-information.
type question struct {
	Expires  string   `json:"expTime,omitempty"`
	ClientID string   `json:"mclocClientID"`
	Callback string   `json:"locationNotificationUri"`
	Users    []string `json:"mcServiceIds,omitempty"`
	Aliases  []string `json:"functionalAliasIds,omitempty"`
	Groups   []string `json:"mcGroupIds,omitempty"`
	// The standard's name for groups is not known to us. These are the other likely ones.
	PlainGroups   []string `json:"groupIds,omitempty"`
	ServiceGroups []string `json:"mcServiceGroupIds,omitempty"`
	MCPTTGroups   []string `json:"mcpttGroupIds,omitempty"`
	MCDataGroups  []string `json:"mcdataGroupIds,omitempty"`
	MCVideoGroups []string `json:"mcvideoGroupIds,omitempty"`

	Refresh bool `json:"refresh,omitempty"`
	historyQuestion
	Extension questionExtension `json:"x-tetra-iwf,omitzero"`
}

type questionExtension struct {
	// Interval is seconds, and Distance metres.
	Interval uint32 `json:"interval,omitempty"`
	Distance uint32 `json:"distance,omitempty"`
	// Refused is in a response only.
	Refused []refusal `json:"refused,omitempty"`
}

// refusal is a target that is not served.
type refusal struct {
	ID     string `json:"id"`
	Detail string `json:"detail"`
	// target is ID as the core knows it.
	target string
}

// historyQuestion is the part of a request that asks about the past. Each member is an object or a boolean.
type historyQuestion struct {
	History      json.RawMessage `json:"requestLocationHistory,omitempty"`
	Status       json.RawMessage `json:"requestHistoryStatus,omitempty"`
	ProseHistory json.RawMessage `json:"requestedLocationHistory,omitempty"`
	ProseStatus  json.RawMessage `json:"requestedLocationStatus,omitempty"`
}

type historyBounds struct {
	Count *uint32 `json:"numberOfReports"`
	From  string  `json:"startTime"`
	To    string  `json:"endTime"`
}

type notification struct {
	Subscription string   `json:"subscriptionID"`
	Entries      *[]entry `json:"mcUEResponseList"`
	ProseEntries *[]entry `json:"mcUserResponseList"`
}

type entry struct {
	IDs      []string     `json:"mcServiceIds"`
	Location locationInfo `json:"locationInfo"`
	// Time is not the standard's, which has it only in a client's report. A server may pass it on all the same.
	Time      string `json:"locTimestamp"`
	Extension struct {
		Time      string         `json:"locTimestamp"`
		Emergency bool           `json:"emergency"`
		Cause     string         `json:"cause"`
		Cached    bool           `json:"cached"`
		Talker    bool           `json:"talker"`
		Group     string         `json:"group"`
		Status    *uint16        `json:"status"`
		History   []historyEvent `json:"locationHistoryData"`
	} `json:"x-tetra-iwf"`
}

type historyEvent struct {
	Time     string       `json:"locTimestamp"`
	Location locationInfo `json:"locationData"`
}

type locationInfo struct {
	Current *coordinate `json:"currentCoordinate"`
}

type coordinate struct {
	Point            *point    `json:"geographicalCoordinate"`
	ProsePoint       *point    `json:"geographicalCoordinates"`
	Accuracy         *float64  `json:"horizontalaccuracy"`
	ProseAccuracy    *float64  `json:"horizonalaccuracy"`
	Altitude         *float64  `json:"altitude"`
	VerticalAccuracy *float64  `json:"verticalaccuracy"`
	Velocity         *velocity `json:"bearingAndSpeed"`
}

type point struct {
	Lon *float64 `json:"lon"`
	Lat *float64 `json:"lat"`
}

type velocity struct {
	Speed     *float64 `json:"hSpeed"`
	Bearing   *float64 `json:"bearing"`
	Climb     *float64 `json:"vSpeed"`
	Direction string   `json:"vDirection"`
}

const upward, downward = "UPWARD", "DOWNWARD"

// clientRegistration is lms-reporting's LMCRegistration.
type clientRegistration struct {
	Expires    string `json:"expTime"`
	ClientID   string `json:"mclocClientID"`
	ConfigURI  string `json:"locationConfigUri"`
	RequestURI string `json:"locationRequestUri"`
}

// clientRequest is a server's request to one of its clients.
type clientRequest struct {
	Target    string    `json:"requestedMcServiceId"`
	Requester string    `json:"requestingMcServiceId"`
	ID        string    `json:"requestId"`
	Wanted    requested `json:"requestedLocationInfo"`
	historyQuestion
}

// requested asks for an item by the presence of its key, whatever the value.
type requested struct {
	Coordinate  json.RawMessage `json:"coordinate"`
	Velocity    json.RawMessage `json:"bearingAndSpeed"`
	MinInterval uint32          `json:"minimumIntervalLength"`
}

// clientConfiguration is how a server wants one of its clients to report.
type clientConfiguration struct {
	Scope             string    `json:"configScope"`
	Wanted            requested `json:"requestedLocationInfo"`
	NonEmergency      requested `json:"nonEmergencyLocationInformation"`
	Emergency         requested `json:"emergencyLocationInformation"`
	MinInterval       uint32    `json:"minimumIntervalLength"`
	Triggers          criteria  `json:"triggeringCriteria"`
	EmergencyTriggers criteria  `json:"emergencyTriggeringCriteria"`
}

// criteria are triggers by their names, of which most have no counterpart in TETRA.
type criteria map[string]json.RawMessage

// criterion has the members of all the triggers that are served.
type criterion struct {
	ID                string     `json:"triggerId"`
	Period            uint32     `json:"periodicReport"`
	Distance          uint32     `json:"travelledDistance"`
	MinPeriod         uint32     `json:"minPeriod"`
	MinDistance       uint32     `json:"minDistance"`
	PersistencePeriod uint32     `json:"persistencePeriod"`
	AdditionalTime    uint32     `json:"additionalTime"`
	AnyCell           *criterion `json:"anyCellChange"`
	// EnterCell and ExitCell name cells of a 3GPP network.
	EnterCell json.RawMessage `json:"enterSpecificCell"`
	ExitCell  json.RawMessage `json:"exitSpecificCell"`
}

// encode is for the gateway's own types, which always can be.
func encode[T question | clientRegistration | *problem](body T) []byte {
	data, err := json.Marshal(body)
	if err != nil {
		panic(err)
	}
	return data
}
