package admin

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// watchBacklog is how many writes a watcher may fall behind before it is told to list again.
const watchBacklog = 64

// admissible checks what the directory cannot know.
func (a *API) admissible(m idmap.Mapping, profiles []string) error {
	if m.ISSI != 0 && m.ISSI == a.o.ISSI {
		return invalid("issi", "%d is the gateway's own", m.ISSI)
	}
	if m.Profile != "" && !slices.Contains(profiles, m.Profile) {
		return invalid("profile", "%.40q is not one of %s", m.Profile, strings.Join(profiles, ", "))
	}
	return nil
}

// auditValue is what of a mapping decides where positions come from and who gets them.
func auditValue(key string, m idmap.Mapping) slog.Attr {
	if m.ISSI == 0 {
		return slog.Attr{}
	}
	message := MappingMessage(m)
	attrs := []slog.Attr{slog.Uint64("issi", uint64(m.ISSI))}
	for _, a := range []slog.Attr{
		slog.String("home", message.Home), slog.String("profile", message.Profile),
		slog.String("talker", message.Talker), slog.String("address", message.Address),
		slog.String("mcdata_id", m.MCDataID), slog.String("mcvideo_id", m.MCVideoID),
	} {
		if a.Value.String() != "" {
			attrs = append(attrs, a)
		}
	}
	return slog.GroupAttrs(key, attrs...)
}

// CreateMapping implements MappingService.
func (a *API) CreateMapping(ctx context.Context, r *iwfv1.CreateMappingRequest) (*iwfv1.Mapping, error) {
	m, err := MappingOf(r.GetMapping())
	if err = cmp.Or(err, a.admissible(m, a.o.Profiles())); err == nil {
		m, err = a.o.Directory.Create(ctx, m)
	}
	target := cmp.Or(m.MCID, r.GetMapping().GetMcId())
	if err := a.record(ctx, "create-mapping", target, within("mapping", err), auditValue("after", m)); err != nil {
		return nil, err
	}
	return a.stored(m), nil
}

// GetMapping implements MappingService.
func (a *API) GetMapping(ctx context.Context, r *iwfv1.GetMappingRequest) (*iwfv1.Mapping, error) {
	a.refresh(ctx)
	m, err := a.o.Directory.Resolve(r.GetUser())
	return a.stored(m), toStatus(asField("user", err))
}

// UpdateMapping implements MappingService.
func (a *API) UpdateMapping(ctx context.Context, r *iwfv1.UpdateMappingRequest) (*iwfv1.Mapping, error) {
	user := cmp.Or(r.GetUser(), r.GetMapping().GetMcId())
	before, after, err := a.update(ctx, user, r)
	// With no etag of the caller's, a change in between is no conflict: this one goes on top of it.
	for errors.Is(err, idmap.ErrETag) && r.GetMapping().GetEtag() == "" {
		before, after, err = a.update(ctx, user, r)
	}
	err = a.record(ctx, "update-mapping", cmp.Or(before.MCID, user), err, auditValue("before", before), auditValue("after", after))
	return a.stored(after), err
}

func (a *API) update(ctx context.Context, user string, r *iwfv1.UpdateMappingRequest) (before, after idmap.Mapping, err error) {
	change, err := MappingOf(r.GetMapping())
	if err != nil {
		return before, after, within("mapping", err)
	}
	fields, err := maskOf(r.GetUpdateMask())
	if err != nil {
		return before, after, err
	}
	if fields == nil {
		fields = impliedMask(r.GetMapping())
	}
	a.refresh(ctx)
	if before, err = a.resolve(ctx, user); err != nil {
		return before, after, err
	}
	if id, _ := idmap.Normalize(change.MCID); change.MCID != "" && id != before.MCID {
		return before, after, invalid("mapping.mc_id", "cannot change: remove the mapping of %s and add another", before.MCID)
	}
	wanted := fields.apply(before, change)
	if err = a.admissible(wanted, a.o.Profiles()); err == nil {
		after, err = a.o.Directory.Update(ctx, wanted, cmp.Or(r.GetMapping().GetEtag(), before.ETag()))
	}
	return before, after, within("mapping", err)
}

// DeleteMapping implements MappingService.
func (a *API) DeleteMapping(ctx context.Context, r *iwfv1.DeleteMappingRequest) (*iwfv1.Mapping, error) {
	m, err := a.o.Directory.Delete(ctx, r.GetUser(), r.GetEtag())
	return a.stored(m), a.record(ctx, "delete-mapping", cmp.Or(m.MCID, r.GetUser()), asField("user", err), auditValue("before", m))
}

// ListMappings implements MappingService.
func (a *API) ListMappings(ctx context.Context, r *iwfv1.ListMappingsRequest) (*iwfv1.ListMappingsResponse, error) {
	size, errSize := pageSize(r.GetPageSize())
	matches, errFilter := parseFilter(r.GetFilter())
	after, errToken := strconv.ParseUint(cmp.Or(r.GetPageToken(), "0"), 36, 24)
	if errToken != nil {
		errToken = errPageToken
	}
	if err := cmp.Or(errSize, errFilter, errToken); err != nil {
		return nil, toStatus(err)
	}
	if after == 0 {
		a.refresh(ctx)
	}
	page := &iwfv1.ListMappingsResponse{TotalSize: int32(a.o.Directory.Len())}
	for m := range a.o.Directory.After(idmap.ISSI(after)) {
		if !matches(m) {
			continue
		}
		if len(page.Mappings) == size {
			page.NextPageToken = strconv.FormatUint(uint64(page.Mappings[size-1].Issi), 36)
			break
		}
		page.Mappings = append(page.Mappings, a.stored(m))
	}
	return page, nil
}

var errPageToken = invalid("page_token", "is not one that an earlier page gave")

// WatchMappings implements MappingService.
func (a *API) WatchMappings(_ *iwfv1.WatchMappingsRequest, stream grpc.ServerStreamingServer[iwfv1.WatchMappingsResponse]) error {
	events := make(chan idmap.Event, watchBacklog)
	var missed atomic.Bool
	stop := a.o.Directory.Listen(func(e idmap.Event) {
		select {
		case events <- e:
		default:
			missed.Store(true)
		}
	})
	defer stop()
	err := stream.Send(&iwfv1.WatchMappingsResponse{})
	for err == nil {
		select {
		case e := <-events:
			// After a gap, what still waits is older than the list that the watcher will get.
			gap := missed.Swap(false)
			if gap {
				e.Everything = true
				for len(events) > 0 {
					<-events
				}
			}
			err = a.sendEvent(stream, e)
		case <-stream.Context().Done():
			err = toStatus(stream.Context().Err())
		case <-a.life.Done():
			err = errStopping
		}
	}
	return err
}

func (a *API) sendEvent(stream grpc.ServerStreamingServer[iwfv1.WatchMappingsResponse], e idmap.Event) error {
	if e.Everything {
		return stream.Send(&iwfv1.WatchMappingsResponse{Resync: true})
	}
	for batch := range slices.Chunk(e.Changes, batchSize) {
		changes := convertAll(batch, func(c idmap.Change) *iwfv1.MappingChange {
			return &iwfv1.MappingChange{Before: a.stored(c.Old), After: a.stored(c.New)}
		})
		if err := stream.Send(&iwfv1.WatchMappingsResponse{Changes: changes}); err != nil {
			return err
		}
	}
	return nil
}

// CreateRange implements MappingService.
func (a *API) CreateRange(ctx context.Context, request *iwfv1.CreateRangeRequest) (*iwfv1.Range, error) {
	r, err := rangeOf(request.GetRange())
	target := r.String()
	if a.o.ISSI != 0 && r.First <= a.o.ISSI && a.o.ISSI <= r.Last {
		err = invalid("first", "the range holds %d, which is the gateway's own ISSI", a.o.ISSI)
	}
	if err = cmp.Or(err, a.admissible(idmap.Mapping{Profile: r.Profile}, a.o.Profiles())); err == nil {
		r, err = a.o.Directory.CreateRange(ctx, r)
	}
	if err := a.record(ctx, "create-range", target, within("range", err), slog.String("talker", sharingNames[r.Talker])); err != nil {
		return nil, err
	}
	return rangeMessage(r), nil
}

// ListRanges implements MappingService.
func (a *API) ListRanges(ctx context.Context, _ *iwfv1.ListRangesRequest) (*iwfv1.ListRangesResponse, error) {
	a.refresh(ctx)
	return &iwfv1.ListRangesResponse{Ranges: convertAll(a.o.Directory.Ranges(), rangeMessage)}, nil
}

// DeleteRange implements MappingService.
func (a *API) DeleteRange(ctx context.Context, request *iwfv1.DeleteRangeRequest) (*iwfv1.Range, error) {
	r, err := a.o.Directory.DeleteRange(ctx, idmap.ISSI(request.GetFirstIssi()))
	if err != nil {
		return nil, a.record(ctx, "delete-range", strconv.Itoa(int(request.GetFirstIssi())), err)
	}
	return rangeMessage(r), a.record(ctx, "delete-range", r.String(), nil)
}
