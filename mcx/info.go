package mcx

import (
	"cmp"
	"strconv"
)

// Info is the part of an mcptt-info document (TS 24.379 annex F.1), or of MCData's or MCVideo's, that location uses.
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

func (i *Info) read(params element, n *names) (err error) {
	uri := func(name string) string {
		e := params.child(name)
		err = cmp.Or(err, keyless(e))
		return cmp.Or(e.value(n.uriWrapper), e.child(n.stringWrapper).text())
	}
	*i = Info{
		RequestURI: uri(n.requestURI), CallingUser: uri(n.callingUser), CallingGroup: uri(n.callingGroup),
		FunctionalAlias: uri(functionalAlias), OriginatedBy: uri("originated-by"),
	}
	// An indication that cannot be read must not cost the Report beside it.
	if raised, unread := params.child("alert-ind").boolean(n.booleanWrapper); raised {
		i.Alert = AlertRaised
	} else if unread == nil {
		i.Alert = AlertCancelled
	}
	return err
}

func (i Info) append(b []byte, w writer) []byte {
	w.normal = true
	value := func(name, wrapper, text string) {
		if text == "" {
			return
		}
		b = w.open(b, name)
		content := len(b)
		b = w.close(appendElement(b, wrapper, text), name, content)
	}
	b = appendOpen(appendRoot(b, w.infoRoot, w.infoNamespace), w.params)
	value(w.requestURI, w.uriWrapper, i.RequestURI)
	value(w.callingUser, w.uriWrapper, i.CallingUser)
	value(w.callingGroup, w.uriWrapper, i.CallingGroup)
	if i.Alert != AlertAbsent {
		value("alert-ind", w.booleanWrapper, strconv.FormatBool(i.Alert == AlertRaised))
	}
	value("originated-by", w.uriWrapper, i.OriginatedBy)
	if i.FunctionalAlias != "" {
		b = append(b, "<anyExt>"...)
		value(functionalAlias, w.uriWrapper, i.FunctionalAlias)
		b = append(b, "</anyExt>"...)
	}
	return appendClose(appendClose(b, w.params), w.infoRoot)
}
