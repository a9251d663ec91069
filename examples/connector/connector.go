package main

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

const (
	// window is how many of the gateway's messages may wait for the library.
	window = 64
	// maxKept bounds the messages kept until the gateway acknowledges them.
	// Past it the connector stops reading, and the library's own queue fills.
	maxKept = 100_000
	retry   = time.Second
)

// library is what a connector needs of a vendor's library.
type library interface {
	// DataToSDR gives the network one message, and says what became of it.
	DataToSDR(m *iwfv1.Sds) iwfv1.DeliveryResult_Outcome
	// Heard has the messages that the network gives the application.
	Heard() <-chan *iwfv1.Sds
}

// connector joins a library to one link bearer.
type connector struct {
	gateway iwfv1.LinkServiceClient
	bearer  string
	library library
	// kept outlives a stream: what one did not acknowledge goes again on the next.
	kept []*iwfv1.Sds
}

// run stays attached until ctx ends.
func (c *connector) run(ctx context.Context) {
	for {
		err := c.attach(ctx)
		if ctx.Err() == nil {
			slog.Warn("the link is down", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
		}
	}
}

func (c *connector) attach(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.gateway.Attach(ctx)
	if err != nil {
		return err
	}
	frames, failed := receive(ctx, stream)

	var sent, credit, acknowledged int // counts for this stream
	out := &iwfv1.AttachRequest{Bearer: c.bearer, Credit: window}
	for {
		n := min(len(c.kept)-(sent-acknowledged), credit)
		out.Messages = c.kept[sent-acknowledged:][:n]
		sent, credit = sent+n, credit-n
		if n > 0 || out.GetCredit() > 0 {
			// After io.EOF it is Recv that gives the cause.
			err := stream.Send(out)
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
		}

		out = &iwfv1.AttachRequest{}
		heard := c.library.Heard()
		if len(c.kept) >= maxKept {
			heard = nil
		}
		select {
		case err := <-failed:
			return err
		case m := <-heard:
			c.kept = append(c.kept, m)
			for range len(heard) {
				c.kept = append(c.kept, <-heard)
			}
		case in := <-frames:
			credit += int(in.GetCredit())
			if safe := int(in.GetAcknowledged()) - acknowledged; safe > 0 {
				c.kept, acknowledged = c.kept[safe:], acknowledged+safe
			}
			for _, m := range in.GetMessages() {
				out.Results = append(out.Results, &iwfv1.DeliveryResult{Id: m.GetId(), Outcome: c.library.DataToSDR(m)})
				out.Credit++
			}
		}
	}
}

// receive turns the gateway's side of a stream into channels.
func receive(ctx context.Context, stream iwfv1.LinkService_AttachClient) (<-chan *iwfv1.AttachResponse, <-chan error) {
	frames, failed := make(chan *iwfv1.AttachResponse), make(chan error, 1)
	go func() {
		for {
			frame, err := stream.Recv()
			if err != nil {
				failed <- err
				return
			}
			select {
			case frames <- frame:
			case <-ctx.Done():
			}
		}
	}()
	return frames, failed
}
