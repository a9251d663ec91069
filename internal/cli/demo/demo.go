// Package demo runs a gateway between simulated radios and a simulated LMS, and
// shows each procedure as it happens. All three talk over real sockets on loopback.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// The sizes that a fleet may have. The least has one radio of each kind.
const (
	minRadios = 8
	maxRadios = 100_000
)

// Options sets up a demo.
type Options struct {
	// Once ends it after the tour of the procedures.
	Once   bool
	Radios int
	// Admin and HTTP are where to listen. Empty is the gateway's default port, or a free one if that is taken.
	Admin, HTTP string
	Version     string
	// Out gets the tour, and Log the gateway's warnings.
	Out, Log io.Writer
}

// Run shows the tour, and keeps the fleet moving until ctx ends. A procedure that does not complete is an error.
func Run(ctx context.Context, o Options) (err error) {
	if o.Radios < minRadios || o.Radios > maxRadios {
		return fmt.Errorf("--radios: %d is not from %d to %d", o.Radios, minRadios, maxRadios)
	}
	w := new(world)
	defer func() {
		if ctx.Err() != nil && !o.Once {
			err = nil // an interrupt is the way to end it
		}
		err = errors.Join(err, w.close())
	}()
	if err := w.start(ctx, o); err != nil {
		return err
	}
	console := fmt.Sprintf("Console: http://%s/", w.node.HTTPAddress())
	fmt.Fprintf(o.Out, "A gateway, an LMS with %d MC users, and %d LIP and LRRP radios are running.\n%s\n", len(users), o.Radios, console)
	if err := w.tour(ctx, o.Out); err != nil || o.Once {
		return err
	}
	if err := w.setScene(ctx); err != nil {
		return err
	}
	fmt.Fprintf(o.Out, "\nThe LMS now tracks every radio. Ctrl-C ends the demo.\n%s\n", console)
	fmt.Fprintln(o.Out, "Or try:")
	for _, command := range []string{fmt.Sprint("locate ", patrol), fmt.Sprintf("locate %q", company.Name), fmt.Sprint("trace ", patrol), fmt.Sprint("history ", patrol)} {
		fmt.Fprintf(o.Out, "  iwf %s --admin %s\n", command, w.node.AdminAddress())
	}
	return w.play(ctx)
}
