package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// mover makes the gateway's partitions those that Redis has granted. One goroutine uses it.
type mover struct {
	*process
	redis   *store.Redis
	leases  *leases
	intake  *intake
	catchUp *catchUp

	// retryAt is when a partition that would not load is tried again.
	retryAt [iwf.Partitions]time.Time
}

func (m *mover) run() { m.whenever(m.leases.moveDue, func() { m.moveAll(m.life) }) }

// moveAll moves one partition after another, until there is none to move.
func (m *mover) moveAll(ctx context.Context) {
	for ctx.Err() == nil {
		next := m.leases.beginMove(&m.retryAt)
		switch next.kind {
		case stay:
			return
		case acquire:
			m.acquire(next.partition, next.token)
		case drop:
			m.drop(next.partition)
		case giveUp:
			m.giveUp(next.partition, next.token)
		}
	}
}

func (m *mover) acquire(p int, token string) {
	m.redis.Fence(p, token)
	m.catchUp.begin(p)
	if err := m.parts.Gateway.Acquire(m.life, p); err != nil {
		if m.life.Err() == nil {
			m.log.Error("cannot load a partition", "partition", p, "error", err)
		}
		m.retryAt[p] = time.Now().Add(m.beatEvery())
		m.leases.forget(p, "")
		m.catchUp.cancel()
		return
	}
	m.catchUp.finish(p)
	m.counters.acquired.Add(1)
}

// drop lets go of a partition whose token Redis no longer has: another node took it,
// or a restore replaced it. The fence keeps the gateway from saving it.
func (m *mover) drop(p int) {
	if err := m.release(p); err != nil && m.life.Err() == nil {
		m.log.Warn("releasing a lost partition", "partition", p, "error", err)
	}
	m.counters.lost.Add(1)
	m.leases.forget(p, "")
}

// giveUp saves a partition while its lease still holds, and then frees it.
func (m *mover) giveUp(p int, token string) {
	if m.intake.isOpen(p) {
		if err := m.release(p); err != nil {
			m.log.Warn("a partition was given up without its latest state", "partition", p, "error", err)
		}
	}
	m.leases.forget(p, token)
	m.leases.beatDue.raise()
}

func (m *mover) release(p int) error {
	m.intake.close(p)
	if err := m.parts.Gateway.Release(m.life, p); !errors.Is(err, iwf.ErrNotOwner) {
		return err
	}
	return nil
}
