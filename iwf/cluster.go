package iwf

import "context"

// Cluster joins a gateway to the other nodes. It decides who owns each partition,
// tells the gateway through Acquire and Release, and carries work to the owner.
type Cluster interface {
	// Standing is asked before each command, with a partition held: it must not block.
	Standing(partition int) Standing
	// Behind is true while earlier messages for a partition that this node acquires
	// may be on their way. New ones then go to Forward too. It must not block.
	Behind(partition int) bool
	// Forward takes a message to its target's owner, which passes it to Gateway.Accept.
	// It must not block. If it finds no way there, it calls Accept on this node.
	Forward(m Message)
	// Sync returns once all that was forwarded before the call is stored.
	Sync(ctx context.Context) error
	// Call has the partition's owner pass call to Gateway.Serve, and returns its
	// reply. It tries again while Serve returns ErrNotOwner and ctx lasts.
	Call(ctx context.Context, partition int, call []byte) (reply []byte, err error)
}

// Standing is how sure a node is of a partition that it acquired.
type Standing uint8

// The standings.
const (
	// Leased is a current lease.
	Leased Standing = iota
	// Adrift is a lease that ran out while the store cannot be reached. The node
	// still asks for positions, and changes nothing in any radio.
	Adrift
	// Lapsed is a lease that ran out, or is another node's. The node sends no command.
	Lapsed
)
