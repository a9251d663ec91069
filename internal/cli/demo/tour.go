package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
)

// settle is the time left for a step's last messages, which may follow its result.
const settle = 150 * time.Millisecond

// step is one procedure. It returns what its far end ended up with.
type step struct {
	title string
	// about is the user whose messages are shown.
	about idmap.ISSI
	run   func(context.Context, idmap.ISSI) (string, error)
}

func (w *world) tour(ctx context.Context, out io.Writer) error {
	for i, s := range []step{
		{"Request: the LMS asks where a LIP radio is", patrol, w.locateRadio},
		{"Request: the same for an LRRP radio", ambulance, w.locateRadio},
		{"Subscription: the LMS wants it every 30 s, and every 200 m", patrol, w.trackRadio},
		{"Notification: the radio has moved", patrol, w.moveRadio},
		{"Cancel: the LMS has seen enough", patrol, w.releaseRadio},
		{"Request: a TETRA dispatcher asks where an MC user is", commander, w.locateUser},
		{"Subscription: the dispatcher wants the MC user every 100 m", commander, w.trackUser},
		{"Notification: the MC user has moved", commander, w.dispatcherSees},
		{"Cancel: the dispatcher has seen enough", commander, w.releaseUser},
		{"Talker: a TETRA user presses the talk key", rescue, w.radioTalks},
		{"Talker: the voice gateway has that user's Floor Request filled in", rescue, w.fillFloor},
		{"Talker: an MC user talks", commander + 1, w.userTalks},
		{"Group: the LMS asks where everyone in " + company.Name + " is (one member's messages)", patrol, w.locateGroup},
		{"Emergency: a radio that nobody watches", engine, w.raiseEmergency},
		{"History: an operator asks where a radio has been", patrol, w.showTrack},
		{"History: who was near the emergency", engine, w.whoWasNear},
	} {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, s.title)
		result, err := w.show(ctx, out, s)
		if err != nil {
			return fmt.Errorf("%s: %w", s.title, err)
		}
		fmt.Fprintf(out, "   = %s\n", result)
	}
	return nil
}

// show runs a step, and prints the messages that the gateway itself sees.
func (w *world) show(ctx context.Context, out io.Writer, s step) (result string, err error) {
	events, stop := w.node.Tap.Listen(s.about)
	defer stop()
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = s.run(ctx, s.about)
		time.Sleep(settle)
	}()
	for {
		select {
		case e := <-events:
			fmt.Fprintf(out, "   %-26s %s\n", arrow(e), e.Summary)
		case <-done:
			if len(events) == 0 {
				return result, err
			}
		}
	}
}

// arrow keeps the MC side on the left, the gateway in the middle, and TETRA on the right.
func arrow(e tap.Event) string {
	way := "<--"
	if e.Inbound == (e.Side == idmap.HomeMC) {
		way = "-->"
	}
	if e.Side == idmap.HomeMC {
		return fmt.Sprintf("%5.5s %s gateway", e.Party, way)
	}
	return fmt.Sprintf("%9s gateway %s %s", "", way, e.Party)
}

func describe(p geo.Position) string {
	text := fmt.Sprintf("%.5f, %.5f", p.Lat, p.Lon)
	if metres, known := p.Uncertainty.Get(); known {
		text += fmt.Sprintf(" within %.0f m", metres)
	}
	return text
}
