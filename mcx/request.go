package mcx

import (
	"fmt"
	"strconv"
)

// Request asks where the targets are now.
type Request struct {
	// ID comes back as each Report's ID.
	ID string
	// Refresh asks for a new fix. Release 17 cannot say so.
	Refresh bool
	// Filtered is set on a Request with a LocationFilter, which is then in Filter.
	Filtered bool
	// Filter is written from Release 18 on, if it names an area.
	Filter Filter
}

// Filter asks for a Report only if the target is inside an area, or only if it is outside.
type Filter struct {
	// Area is the ID of an area trigger in the target's Configuration.
	Area   string
	Inside bool
}

func readRequest(e element) (r Request, err error) {
	r = Request{ID: e.attribute("RequestId"), Refresh: isTrue(e.attribute("refresh"))}
	filter := e.child("LocationFilter")
	if !filter.found() {
		return r, nil
	}
	r.Filtered, r.Filter.Area = true, filter.child("AreaIdentifier").text()
	if r.Filter.Area == "" {
		return r, nil
	}
	if r.Filter.Inside, err = filter.child("AreaIn").boolean(""); err != nil {
		return r, fmt.Errorf("<LocationFilter>: <AreaIn> %w", err)
	}
	return r, nil
}

func (r Request) append(b []byte, release Release) []byte {
	b = appendAttribute(append(b, "<Request"...), "RequestId", r.ID)
	if r.Refresh && release >= Release18 {
		b = append(b, ` refresh="true"`...)
	}
	if r.Filter.Area == "" || release < Release18 {
		return append(b, "/>"...)
	}
	b = appendElement(append(b, "><anyExt><LocationFilter>"...), "AreaIdentifier", r.Filter.Area)
	b = appendElement(b, "AreaIn", strconv.FormatBool(r.Filter.Inside))
	return append(b, "</LocationFilter></anyExt></Request>"...)
}
