package lip

// UserData is the extended user defined data (6.3.10), an [Element].
type UserData BitString

// ID implements [Element].
func (UserData) ID() ElementID { return 1 }

func (e UserData) code(c *codec) Element {
	(*BitString)(&e).layout(c)
	return e
}

// Reference is the location message reference (6.3.44), an [Element].
type Reference uint8

// ID implements [Element].
func (Reference) ID() ElementID { return 6 }

func (e Reference) code(c *codec) Element {
	number(c, "reference", &e, 8)
	return e
}

// ID implements [Element].
func (MaxAge) ID() ElementID { return 7 }

func (a MaxAge) code(c *codec) Element {
	coded(c, "age", &a, 7)
	return a
}

// ID implements [Element].
func (MaxResponseTime) ID() ElementID { return 8 }

func (t MaxResponseTime) code(c *codec) Element {
	coded(c, "time", &t, 7)
	return t
}

// Lifetime is the default enable/disable lifetime (6.3.4b), an [Element].
type Lifetime uint8

// The lifetimes.
const (
	LifetimeUntilMigration Lifetime = iota
	LifetimeUntilAttach
)

func (e Lifetime) String() string {
	return nameOf([]string{"until migration", "until next ITSI attach"}, e)
}

// ID implements [Element].
func (Lifetime) ID() ElementID { return 9 }

func (e Lifetime) code(c *codec) Element {
	coded(c, "lifetime", &e, 2)
	return e
}

// Priority is the request priority (6.3.67), an [Element].
type Priority uint8

// The priorities.
const (
	PriorityLow Priority = iota
	PriorityNormal
	PriorityHigh
	PriorityHighest
)

func (e Priority) String() string { return nameOf([]string{"low", "normal", "high", "highest"}, e) }

// ID implements [Element].
func (Priority) ID() ElementID { return 11 }

func (e Priority) code(c *codec) Element {
	coded(c, "priority", &e, 2)
	return e
}

// ID implements [Element].
func (Result) ID() ElementID { return 12 }

func (r Result) code(c *codec) Element {
	coded(c, "result code", &r, 8)
	return r
}

// SDSType1 is the SDS type-1 value (6.3.69), an [Element].
type SDSType1 uint16

// ID implements [Element].
func (SDSType1) ID() ElementID { return 13 }

func (e SDSType1) code(c *codec) Element {
	number(c, "SDS type-1 value", &e, 16)
	return e
}

// StartTime is when triggers start (6.3.73), an [Element]. See [DayTime.After].
type StartTime DayTime

// ID implements [Element].
func (StartTime) ID() ElementID { return 14 }

func (e StartTime) code(c *codec) Element {
	(*DayTime)(&e).layout(c)
	return e
}

// Status is a pre-coded status (6.3.74), an [Element].
type Status uint16

// ID implements [Element].
func (Status) ID() ElementID { return 15 }

func (e Status) code(c *codec) Element {
	number(c, "status value", &e, 16)
	return e
}

// StopTime is when triggers end (6.3.76), an [Element]. See [DayTime.After].
type StopTime DayTime

// ID implements [Element].
func (StopTime) ID() ElementID { return 16 }

func (e StopTime) code(c *codec) Element {
	(*DayTime)(&e).layout(c)
	return e
}

// BacklogAvailable counts the reports in a backlog (6.3.4.4), where 1,023 stands for that or more. It is an [Element].
type BacklogAvailable uint16

// ID implements [Element].
func (BacklogAvailable) ID() ElementID { return 23 }

func (e BacklogAvailable) code(c *codec) Element {
	number(c, "reports", &e, 10)
	return e
}
