package admin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/groupcsv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// maxUsers is how many of a group's users GetGroup gives.
	maxUsers         = 1000
	maxGroupWarnings = 5
	// maxGroupPage is the octets at which a page of groups ends, so that one more still fits gRPC's 4 MB.
	maxGroupPage = 1 << 20
)

var (
	errNoGroup      = errors.New("no group or alias")
	errGroupExists  = errors.New("there is such a group or alias already")
	errGroupChanged = errors.New("the group has changed since it was read")
	errIsGroup      = errors.New("is a group or an alias, which LocateGroup takes")
)

// groupService is the API's state for groups.
type groupService struct {
	iwfv1.UnimplementedGroupServiceServer
	// changingGroups keeps two changes at this node from undoing each other.
	changingGroups sync.Mutex
}

func groupETag(g iwf.Group) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %v %d %q %q", g.ID, g.Alias, g.GSSI, g.Name, g.Members))
	return fmt.Sprintf("%x", sum[:8])
}

// groupMessage returns g with the first of its users.
func (a *API) groupMessage(g iwf.Group, shown int) *iwfv1.Group {
	users := a.o.Gateway.Members(g.ID)
	if _, taken := a.o.Directory.ByID(g.ID); taken {
		users = nil
	}
	message := &iwfv1.Group{
		Id: g.ID, Kind: groupcsv.Kind(g), Gssi: uint32(g.GSSI), Name: g.Name, Members: g.Members, Etag: groupETag(g),
		UserCount: uint32(len(users)), Users: convertAll(users[:min(len(users), shown)], a.stored),
	}
	for _, entry := range g.Members {
		if !a.standsForAny(entry, users) {
			message.Unmapped = append(message.Unmapped, entry)
		}
	}
	if err := a.o.Gateway.CheckGroups([]iwf.Group{g})[0]; err != nil {
		message.Problem = err.Error()
	}
	return message
}

// standsForAny takes users in order of ISSI.
func (a *API) standsForAny(entry string, users []idmap.Mapping) bool {
	from, to, isRange := strings.Cut(entry, "-")
	if strings.Contains(entry, ":") {
		_, mapped := a.o.Directory.ByID(entry)
		return mapped
	}
	if !isRange {
		to = from
	}
	first, _ := idmap.ParseISSI(from)
	last, _ := idmap.ParseISSI(to)
	i, _ := slices.BinarySearchFunc(users, first, func(m idmap.Mapping, issi idmap.ISSI) int { return cmp.Compare(m.ISSI, issi) })
	return i < len(users) && users[i].ISSI <= last
}

// groupWarnings names the first few groups that do not work as they were defined.
func (a *API) groupWarnings() (warnings []string) {
	for _, g := range a.o.Gateway.Groups() {
		_, idTaken := a.o.Directory.ByID(g.ID)
		_, gssiTaken := a.o.Directory.ByISSI(g.GSSI)
		_, unique := a.o.Gateway.GroupByGSSI(g.GSSI)
		if !idTaken && (g.GSSI == 0 || unique && !gssiTaken) || len(warnings) == maxGroupWarnings {
			continue
		}
		if err := a.o.Gateway.CheckGroups([]iwf.Group{g})[0]; err != nil {
			warnings = append(warnings, fmt.Sprintf("group %s: %v", g.ID, err))
		}
	}
	return warnings
}

// knownGroup returns the group that has an ID, a GSSI or a name, as far as this node knows.
func (a *API) knownGroup(text string) (iwf.Group, error) {
	text = strings.TrimSpace(text)
	id, _ := idmap.Normalize(text)
	if g, found := a.o.Gateway.Group(id); found {
		return g, nil
	}
	gssi, _ := idmap.ParseISSI(text)
	if g, found := a.o.Gateway.GroupByGSSI(gssi); found {
		return g, nil
	}
	var named []iwf.Group
	// A number or a URI that is nobody's must not be taken for a name.
	if id == "" && gssi == 0 && text != "" {
		named = slices.DeleteFunc(a.o.Gateway.Groups(), func(g iwf.Group) bool { return !strings.EqualFold(g.Name, text) })
	}
	switch len(named) {
	case 0:
		return iwf.Group{}, fmt.Errorf("%w has the ID, GSSI or name %.80q", errNoGroup, text)
	case 1:
		return named[0], nil
	}
	return iwf.Group{}, fmt.Errorf("%w: %d groups are called %q: give an ID, such as %s", iwf.ErrInvalid, len(named), text, named[0].ID)
}

func (a *API) refreshGroups(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, refreshWait)
	defer cancel()
	_ = a.o.Gateway.RefreshGroups(ctx) // as in refresh
}

// findGroup is knownGroup, with a look at the store if there is none.
func (a *API) findGroup(ctx context.Context, text string) (iwf.Group, error) {
	g, err := a.knownGroup(text)
	if errors.Is(err, errNoGroup) {
		a.refreshGroups(ctx)
		return a.knownGroup(text)
	}
	return g, err
}

// target returns the ID of a user, or else that of a group.
func (a *API) target(ctx context.Context, text string) (id string, isGroup bool, err error) {
	if m, err := a.o.Directory.Resolve(text); err == nil {
		return m.MCID, false, nil
	}
	if g, err := a.knownGroup(text); err == nil {
		return g.ID, true, nil
	}
	m, err := a.resolve(ctx, text)
	if err == nil {
		return m.MCID, false, nil
	}
	g, errGroup := a.findGroup(ctx, text)
	field, malformed := errors.AsType[*idmap.FieldError](err)
	switch {
	case !errors.Is(errGroup, errNoGroup):
		return g.ID, true, errGroup
	case malformed:
		return "", false, invalid(field.Field, "%s, and no group has that name", field.Reason)
	}
	return "", false, err
}

// ListGroups implements GroupService.
func (a *API) ListGroups(ctx context.Context, r *iwfv1.ListGroupsRequest) (*iwfv1.ListGroupsResponse, error) {
	size, err := pageSize(r.GetPageSize())
	if err != nil {
		return nil, toStatus(err)
	}
	a.refreshGroups(ctx)
	all, filter, octets := a.o.Gateway.Groups(), strings.ToLower(r.GetFilter()), 0
	page := &iwfv1.ListGroupsResponse{TotalSize: uint32(len(all))}
	for _, g := range all {
		text := g.ID + "\n" + g.Name + "\n" + strings.TrimPrefix(strconv.Itoa(int(g.GSSI)), "0")
		if g.ID <= r.GetPageToken() || !strings.Contains(strings.ToLower(text), filter) {
			continue
		}
		if len(page.Groups) == size || octets > maxGroupPage {
			page.NextPageToken = page.Groups[len(page.Groups)-1].GetId()
			break
		}
		message := a.groupMessage(g, 0)
		page.Groups, octets = append(page.Groups, message), octets+proto.Size(message)
	}
	return page, nil
}

// GetGroup implements GroupService.
func (a *API) GetGroup(ctx context.Context, r *iwfv1.GetGroupRequest) (*iwfv1.Group, error) {
	a.refreshGroups(ctx)
	g, err := a.knownGroup(r.GetNameOrId())
	if err != nil {
		return nil, toStatus(err)
	}
	return a.groupMessage(g, maxUsers), nil
}

// changeGroups calls change with all that other nodes have stored in view.
func (a *API) changeGroups(ctx context.Context, change func() error) error {
	a.changingGroups.Lock()
	defer a.changingGroups.Unlock()
	if err := cmp.Or(a.o.Directory.Refresh(ctx), a.o.Gateway.RefreshGroups(ctx)); err != nil {
		return err
	}
	return change()
}

// checkGSSI refuses the gateway's own number, which the core does not know.
func (a *API) checkGSSI(g iwf.Group) error {
	if g.GSSI != 0 && g.GSSI == a.o.ISSI {
		return invalid("gssi", "%d is the gateway's own ISSI", g.GSSI)
	}
	return nil
}

// recordGroup audits a change with what it leaves, since that decides whom a subscription reaches.
func (a *API) recordGroup(ctx context.Context, action, target string, g iwf.Group, err error) error {
	if err != nil {
		return a.record(ctx, action, target, err)
	}
	return a.record(ctx, action, g.ID, nil, slog.Uint64("gssi", uint64(g.GSSI)), slog.String("members", strings.Join(g.Members, " ")))
}

// storeGroup stores what build returns.
func (a *API) storeGroup(ctx context.Context, action, target string, build func() (iwf.Group, error)) (*iwfv1.Group, error) {
	var g iwf.Group
	err := a.changeGroups(ctx, func() (err error) {
		if g, err = build(); err != nil {
			return err
		}
		if g, err = g.Normalize(); err != nil {
			return err
		}
		if err := a.checkGSSI(g); err != nil {
			return err
		}
		if err := a.o.Gateway.SetGroups(ctx, g); err != nil {
			return err
		}
		if stored, found := a.o.Gateway.Group(g.ID); found {
			g = stored
		}
		return nil
	})
	if err := a.recordGroup(ctx, action, target, g, err); err != nil {
		return nil, err
	}
	return a.groupMessage(g, maxUsers), nil
}

// groupFields are those that can be changed.
var groupFields = []string{"kind", "gssi", "name", "members"}

func setGroupFields(g *iwf.Group, from *iwfv1.Group, fields []string) (err error) {
	for _, field := range fields {
		switch field {
		case "kind":
			g.Alias, err = groupcsv.ParseKind(from.GetKind())
		case "gssi":
			g.GSSI = idmap.ISSI(from.GetGssi())
		case "name":
			g.Name = strings.TrimSpace(from.GetName())
		case "members":
			g.Members = from.GetMembers()
		default:
			err = invalid("update_mask", "%.40q is not one of %s", field, strings.Join(groupFields, ", "))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CreateGroup implements GroupService.
func (a *API) CreateGroup(ctx context.Context, r *iwfv1.CreateGroupRequest) (*iwfv1.Group, error) {
	return a.storeGroup(ctx, "create-group", r.GetGroup().GetId(), func() (iwf.Group, error) {
		g := iwf.Group{ID: r.GetGroup().GetId()}
		id, _ := idmap.Normalize(g.ID)
		if _, exists := a.o.Gateway.Group(id); exists {
			return g, fmt.Errorf("%s: %w", id, errGroupExists)
		}
		err := setGroupFields(&g, r.GetGroup(), groupFields)
		return g, err
	})
}

func (a *API) unchangedGroup(text, etag string) (iwf.Group, error) {
	g, err := a.knownGroup(text)
	if err == nil && etag != "" && etag != groupETag(g) {
		err = fmt.Errorf("%s: %w", g.ID, errGroupChanged)
	}
	return g, err
}

// UpdateGroup implements GroupService.
func (a *API) UpdateGroup(ctx context.Context, r *iwfv1.UpdateGroupRequest) (*iwfv1.Group, error) {
	return a.storeGroup(ctx, "update-group", r.GetNameOrId(), func() (iwf.Group, error) {
		g, err := a.unchangedGroup(r.GetNameOrId(), r.GetGroup().GetEtag())
		fields := r.GetUpdateMask().GetPaths()
		switch {
		case err != nil:
			return g, err
		case len(fields)+len(r.GetAddMembers())+len(r.GetRemoveMembers()) == 0:
			return g, invalid("update_mask", "names no field, and no member is added or removed")
		}
		if err := setGroupFields(&g, r.GetGroup(), fields); err != nil {
			return g, err
		}
		g.Members = slices.Concat(g.Members, r.GetAddMembers())
		return withoutMembers(g, r.GetRemoveMembers())
	})
}

func withoutMembers(g iwf.Group, entries []string) (iwf.Group, error) {
	g, err := g.Normalize()
	if err != nil {
		return g, err
	}
	for _, written := range entries {
		entry, err := iwf.NormalizeMember(written)
		if err != nil {
			return g, err
		}
		i := slices.Index(g.Members, entry)
		if i < 0 {
			return g, invalid("remove_members", "%s is not an entry of %s, which lists: %.400s", entry, g.ID, cmp.Or(strings.Join(g.Members, " "), "nobody"))
		}
		g.Members = slices.Delete(g.Members, i, i+1)
	}
	return g, nil
}

// DeleteGroup implements GroupService.
func (a *API) DeleteGroup(ctx context.Context, r *iwfv1.DeleteGroupRequest) (*iwfv1.Group, error) {
	var was *iwfv1.Group
	err := a.changeGroups(ctx, func() error {
		g, err := a.unchangedGroup(r.GetNameOrId(), r.GetEtag())
		if err != nil {
			return err
		}
		was = a.groupMessage(g, 0)
		return a.o.Gateway.DeleteGroup(ctx, g.ID)
	})
	if err := a.record(ctx, "delete-group", cmp.Or(was.GetId(), r.GetNameOrId()), err); err != nil {
		return nil, err
	}
	return was, nil
}

// LocateGroup implements GroupService.
func (a *API) LocateGroup(r *iwfv1.LocateGroupRequest, stream grpc.ServerStreamingServer[iwfv1.LocateGroupResponse]) error {
	ctx, stop := context.WithCancel(stream.Context())
	defer stop()
	g, err := a.findGroup(ctx, r.GetNameOrId())
	if err != nil {
		return a.record(ctx, "locate", r.GetNameOrId(), err)
	}
	return toStatus(a.o.Gateway.LocateGroup(ctx, watcher(ctx), g.ID, r.GetRefresh(), func(n iwf.Notification) {
		m, _ := a.o.Directory.ByID(n.Target)
		if err := stream.Send(&iwfv1.LocateGroupResponse{Location: locationMessage(n.Target, n.ISSI, n.Report), Name: m.Name}); err != nil {
			stop()
		}
	}))
}
