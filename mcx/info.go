package mcx

import (
	"cmp"
	"fmt"
	"strconv"
)

// Info is the part of an mcptt-info document (TS 24.379 annex F.1) that location uses.
type Info struct {
	// RequestURI is the target of a Request or Configuration that has no resource list.
	RequestURI string
	// CallingUser is the requester; beside a Report that names no target, it is the target.
	CallingUser string
	// CallingGroup is the group that the user speaks in.
	CallingGroup string
	// FunctionalAlias stands in place of a resource list: the targets are those who hold it.
	FunctionalAlias string
	// Alert is about the emergency alert of OriginatedBy, or else of the calling user.
	Alert        Alert
	OriginatedBy string
}

// Alert is what alert-ind says of an emergency alert (TS 24.379 clause 12.1).
type Alert uint8

// The values of alert-ind.
const (
	AlertAbsent Alert = iota
	AlertRaised
	AlertCancelled
)

const functionalAlias = "location-of-functional-alias-URI"

func (i *Info) read(params element) (err error) {
	uri := func(name string) string {
		e := params.child(name)
		if e.encrypted().found() {
			err = fmt.Errorf("<%s>: %w", name, ErrEncrypted)
		}
		return cmp.Or(e.value("mcpttURI"), e.child("mcpttString").text())
	}
	*i = Info{
		RequestURI: uri("mcptt-request-uri"), CallingUser: uri("mcptt-calling-user-id"), CallingGroup: uri("mcptt-calling-group-id"),
		FunctionalAlias: uri(functionalAlias), OriginatedBy: uri("originated-by"),
	}
	// An indication that cannot be read must not cost the Report beside it.
	if raised, unread := params.child("alert-ind").boolean("mcpttBoolean"); raised {
		i.Alert = AlertRaised
	} else if unread == nil {
		i.Alert = AlertCancelled
	}
	return err
}

func (i Info) append(b []byte) []byte {
	b = append(b, declaration+`<mcpttinfo xmlns="`+nsInfo+`"><mcptt-Params>`...)
	b = appendURI(b, "mcptt-request-uri", i.RequestURI)
	b = appendURI(b, "mcptt-calling-user-id", i.CallingUser)
	b = appendURI(b, "mcptt-calling-group-id", i.CallingGroup)
	if i.Alert != AlertAbsent {
		b = appendElement(append(b, `<alert-ind type="Normal">`...), "mcpttBoolean", strconv.FormatBool(i.Alert == AlertRaised))
		b = append(b, "</alert-ind>"...)
	}
	b = appendURI(b, "originated-by", i.OriginatedBy)
	if i.FunctionalAlias != "" {
		b = append(appendURI(append(b, "<anyExt>"...), functionalAlias, i.FunctionalAlias), "</anyExt>"...)
	}
	return append(b, "</mcptt-Params></mcpttinfo>"...)
}

func appendURI(b []byte, name, uri string) []byte {
	if uri == "" {
		return b
	}
	b = append(append(append(b, '<'), name...), ` type="Normal">`...)
	return appendClose(appendElement(b, "mcpttURI", uri), name)
}
