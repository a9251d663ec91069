package node

import iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"

// describe fills in what only the whole node knows.
func (n *Node) describe(s *iwfv1.Status) {
	s.Version, s.Node = n.version, n.name
	store := n.store.Status()
	s.Store = &iwfv1.StoreStatus{
		Type: store.Kind, Address: store.Location, Up: store.Up, LastError: store.LastError, Warnings: store.Warnings,
	}
	for _, b := range n.router.Status() {
		s.Bearers = append(s.Bearers, &iwfv1.BearerStatus{
			Name: b.Name, Type: b.Type, Up: b.Up, LastError: b.LastError,
			Rate: b.Rate, PollingDemand: b.Demand, PollingStretch: b.Stretch,
			Queued: uint32(b.Queue), Sent: b.Sent, Received: b.Received, Dropped: b.Shed + b.Expired,
		})
	}
	for _, p := range n.mc.Status() {
		s.Peers = append(s.Peers, &iwfv1.PeerStatus{
			Name: p.Name, Address: p.Address, Up: p.Up, LastError: p.LastError, Sent: p.Sent, Received: p.Received,
		})
	}
	if n.cluster == nil {
		s.Nodes = []*iwfv1.NodeStatus{{Name: n.name, Partitions: uint32(n.Gateway.Stats().Partitions), Self: true}}
		return
	}
	for _, node := range n.cluster.Nodes() {
		s.Nodes = append(s.Nodes, &iwfv1.NodeStatus{Name: node.Name, Partitions: uint32(node.Partitions), Self: node.Self})
	}
}
