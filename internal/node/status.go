package node

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
)

// maxFailures is how many of a peer's failed registrations the status names.
const maxFailures = 20

// describe fills in what only the whole node knows.
func (n *Node) describe(s *iwfv1.Status) {
	s.Version, s.Node, s.Warnings = n.version, n.name, n.withSignIn(*n.warnings.Load())
	s.Warnings = slices.Concat(s.Warnings, n.history.Status().Warnings())
	store := n.store.Status()
	s.Store = &iwfv1.StoreStatus{
		Type: store.Kind, Address: store.Location, Up: store.Up, LastError: store.LastError, Warnings: store.Warnings,
	}
	for _, b := range n.router.Status() {
		s.Bearers = append(s.Bearers, &iwfv1.BearerStatus{
			Name: b.Name, Type: b.Type, Up: b.Up, LastError: b.LastError,
			Rate: b.Rate, PollingDemand: b.Demand, PollingStretch: b.Stretch,
			Queued: uint32(b.Queue), Sent: b.Sent, Received: b.Received, Dropped: b.Shed + b.Expired,
			Unreadable: b.Unreadable, Registration: b.Registration,
		})
	}
	for _, p := range n.mc.Status() {
		s.Peers = append(s.Peers, n.describePeer(p))
	}
	s.Feeds = n.describeFeeds()
	if n.cluster == nil {
		s.Nodes = []*iwfv1.NodeStatus{{Name: n.name, Partitions: uint32(n.Gateway.Stats().Partitions), Self: true}}
		return
	}
	s.Nodes = n.cluster.describe()
}

func (n *Node) describePeer(p peering.Status) *iwfv1.PeerStatus {
	message := &iwfv1.PeerStatus{
		Name: p.Name, Mode: p.Mode, Address: p.Address, Up: p.Up, LastError: p.LastError, Sent: p.Sent, Received: p.Received, Withheld: p.Withheld,
	}
	if r := p.LastRefusal; !r.Time.IsZero() {
		message.LastRefusal = &iwfv1.Refusal{
			Time: timestamppb.New(r.Time), Of: r.Of, Status: uint32(r.Status), Reason: r.Reason, Warning: r.Warning, Advice: r.Advice,
		}
	}
	if counts := p.Registrations; counts != (peering.Counts{}) {
		message.Registrations = &iwfv1.Registrations{Registered: uint32(counts.Registered), Pending: uint32(counts.Pending), Failed: uint32(counts.Failed)}
		if counts.Failed > 0 {
			message.Registrations.Failures = n.failedRegistrations(p.Name)
		}
	}
	return message
}

func (n *Node) failedRegistrations(peer string) (failures []*iwfv1.Registration) {
	for id, r := range n.mc.Registrations() {
		if r.Peer == peer && r.State == "failed" {
			failures = append(failures, admin.RegistrationMessage(id, r))
		}
		if len(failures) == maxFailures {
			break
		}
	}
	slices.SortFunc(failures, func(a, b *iwfv1.Registration) int { return cmp.Compare(a.GetMcId(), b.GetMcId()) })
	return failures
}
