package brew

import "sync"

// habit is what a server does about the messages that it is given.
type habit uint8

const (
	// unknown is a server that has shown nothing yet.
	unknown habit = iota
	// reports answers each message with an SDS report, as TetraPack does.
	reports
	// silent has let a message pass with no report, and has never sent one.
	silent
	// addressed puts addresses in its SDS data and sends no reports, as FreeTetra does.
	addressed
)

// dialect is what has been seen of a server. It outlasts a connection, so that a
// server which stops reporting is not taken for one that never did.
type dialect struct {
	mu    sync.Mutex
	habit habit
	// changed is closed when habit changes.
	changed chan struct{}
}

// get returns the habit, and a channel that is closed when it is no longer that.
func (d *dialect) get() (habit, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	return d.habit, d.changed
}

// saw notes a habit. Silence counts only while nothing else is known.
func (d *dialect) saw(h habit) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h == d.habit || h == silent && d.habit != unknown {
		return
	}
	if d.changed != nil {
		close(d.changed)
	}
	d.habit, d.changed = h, nil
}
