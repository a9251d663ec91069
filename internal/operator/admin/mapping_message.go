package admin

import (
	"net/netip"
	"slices"

	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

var sharingNames = []string{idmap.SharingDefault: "", idmap.SharingOn: "on", idmap.SharingOff: "off"}

// MappingMessage returns m as a request carries it: with no etag.
func MappingMessage(m idmap.Mapping) *iwfv1.Mapping {
	message := &iwfv1.Mapping{
		McId: m.MCID, Issi: uint32(m.ISSI), Home: string(m.Home), Profile: m.Profile, Name: m.Name, Talker: sharingNames[m.Talker],
		McdataId: m.MCDataID, McvideoId: m.MCVideoID,
	}
	if m.Address.IsValid() {
		message.Address = m.Address.String()
	}
	return message
}

// MappingOf reads a message. It leaves to the directory what that checks.
func MappingOf(message *iwfv1.Mapping) (m idmap.Mapping, err error) {
	m = idmap.Mapping{
		MCID: message.GetMcId(), ISSI: idmap.ISSI(message.GetIssi()), Home: idmap.Home(message.GetHome()),
		Profile: message.GetProfile(), Name: message.GetName(), MCDataID: message.GetMcdataId(), MCVideoID: message.GetMcvideoId(),
	}
	if text := message.GetAddress(); text != "" {
		if m.Address, err = netip.ParseAddr(text); err != nil {
			return m, invalid("address", "%.60q is not an IP address", text)
		}
	}
	m.Talker, err = sharingOf(message.GetTalker())
	return m, err
}

func sharingOf(name string) (idmap.Sharing, error) {
	i := slices.Index(sharingNames, name)
	if i < 0 {
		return 0, invalid("talker", "%.40q is not on, off or empty", name)
	}
	return idmap.Sharing(i), nil
}

// stored returns m with the fields that the gateway gives out, or nil for no mapping.
func (a *API) stored(m idmap.Mapping) *iwfv1.Mapping {
	if m.ISSI == 0 {
		return nil
	}
	message := MappingMessage(m)
	message.Etag = m.ETag()
	if _, ruled := a.o.Directory.RangeOf(m.ISSI); ruled {
		now, _ := a.o.Directory.ByISSI(m.ISSI)
		message.FromRange = now == m
	}
	return message
}

// mappingFields copies each field that can change. The MC ID is what a mapping is known by.
var mappingFields = map[string]func(to, from *idmap.Mapping){
	"mc_id":   func(_, _ *idmap.Mapping) {},
	"issi":    func(to, from *idmap.Mapping) { to.ISSI = from.ISSI },
	"home":    func(to, from *idmap.Mapping) { to.Home = from.Home },
	"profile": func(to, from *idmap.Mapping) { to.Profile = from.Profile },
	"name":    func(to, from *idmap.Mapping) { to.Name = from.Name },
	"talker":  func(to, from *idmap.Mapping) { to.Talker = from.Talker },
	"address": func(to, from *idmap.Mapping) { to.Address = from.Address },

	"mcdata_id":  func(to, from *idmap.Mapping) { to.MCDataID = from.MCDataID },
	"mcvideo_id": func(to, from *idmap.Mapping) { to.MCVideoID = from.MCVideoID },
}

// mask is the fields that a change gives.
type mask []func(to, from *idmap.Mapping)

func maskOf(fields *fieldmaskpb.FieldMask) (mask, error) {
	var k mask
	for _, path := range fields.GetPaths() {
		switch copyField, known := mappingFields[path]; {
		case known:
			k = append(k, copyField)
		case path == "*":
			for _, copyField := range mappingFields {
				k = append(k, copyField)
			}
		default:
			return nil, invalid("update_mask", "%.40q is not a field that can change", path)
		}
	}
	return k, nil
}

// impliedMask is the fields of message that are set.
func impliedMask(message *iwfv1.Mapping) mask {
	var k mask
	for field := range message.ProtoReflect().Range {
		if copyField, known := mappingFields[string(field.Name())]; known {
			k = append(k, copyField)
		}
	}
	return k
}

func (k mask) apply(old, change idmap.Mapping) idmap.Mapping {
	for _, copyField := range k {
		copyField(&old, &change)
	}
	return old
}

func rangeMessage(r idmap.Range) *iwfv1.Range {
	return &iwfv1.Range{
		FirstIssi: uint32(r.First), LastIssi: uint32(r.Last), Template: r.Template,
		Home: string(r.Home), Profile: r.Profile, Talker: sharingNames[r.Talker],
		McdataTemplate: r.MCDataTemplate, McvideoTemplate: r.MCVideoTemplate,
	}
}

func rangeOf(message *iwfv1.Range) (r idmap.Range, err error) {
	r = idmap.Range{
		First: idmap.ISSI(message.GetFirstIssi()), Last: idmap.ISSI(message.GetLastIssi()), Template: message.GetTemplate(),
		Home: idmap.Home(message.GetHome()), Profile: message.GetProfile(),
		MCDataTemplate: message.GetMcdataTemplate(), MCVideoTemplate: message.GetMcvideoTemplate(),
	}
	r.Talker, err = sharingOf(message.GetTalker())
	return r, err
}
