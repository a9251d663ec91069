package load

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Ticker waits for a wave's ticks. Go's own timers are up to a millisecond late,
// which would hide latencies that are shorter.
type Ticker struct{ timer *os.File }

// NewTicker returns a ticker whose first tick is the wave's start.
func NewTicker(w Wave) (*Ticker, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	t := &Ticker{os.NewFile(uintptr(fd), "timer")}
	ticks := unix.ItimerSpec{Value: unix.NsecToTimespec(w.Start.UnixNano()), Interval: unix.NsecToTimespec(int64(w.Tick))}
	if err := unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME, &ticks, nil); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Next returns the time once a tick has passed since the last call.
func (t *Ticker) Next() time.Time {
	var count [8]byte
	_, _ = t.timer.Read(count[:]) // it fails only once closed
	return time.Now()
}

// Close frees the ticker.
func (t *Ticker) Close() { t.timer.Close() }
