//go:build !linux

package load

import "time"

// Ticker waits for a wave's ticks.
type Ticker struct{ ticker *time.Ticker }

// NewTicker returns a ticker with the wave's tick.
func NewTicker(w Wave) (*Ticker, error) { return &Ticker{time.NewTicker(w.Tick)}, nil }

// Next returns the time once a tick has passed since the last call.
func (t *Ticker) Next() time.Time { return <-t.ticker.C }

// Close frees the ticker.
func (t *Ticker) Close() { t.ticker.Stop() }
