package main

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"golang.org/x/sync/errgroup"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

// window is the most MESSAGEs that a reference has unanswered: the gateway's default.
const window = 256

// Floor is the role of a bare sipgo client that sends a constant body.
type Floor struct {
	client  *sipgo.Client
	order   Order
	uri     sip.Uri
	from    sip.FromHeader
	to      sip.ToHeader
	headers []sip.Header
}

// Order is where the floor sends, and what.
type Order struct {
	Address string
	Body    []byte
}

// Aim makes all that the MESSAGEs share, and opens the connection with a first one.
func (f *Floor) Aim(o Order, _ *None) error {
	agent, err := sipgo.NewUA()
	if err != nil {
		return err
	}
	if f.client, err = sipgo.NewClient(agent, sipgo.WithClientHostname("127.0.0.1")); err != nil {
		return err
	}
	for text, uri := range map[string]*sip.Uri{lms.DefaultIdentity: &f.uri, lms.DefaultGatewayIdentity: &f.from.Address, lms.DefaultRequester: &f.to.Address} {
		if err := sip.ParseUri(text, uri); err != nil {
			return err
		}
	}
	f.from.Params.Add("tag", "00000000")
	f.order, f.headers = o, []sip.Header{&f.from, &f.to, new(sip.ContentTypeHeader(mcx.TypeLocation))}
	for line := range strings.Lines(sipmc.Headers(lms.DefaultGatewayIdentity)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		f.headers = append(f.headers, sip.NewHeader(name, value))
	}
	return f.send(context.Background(), "first")
}

func (f *Floor) send(ctx context.Context, callID string) error {
	request := sip.NewRequest(sip.MESSAGE, f.uri)
	request.SetTransport("TCP")
	request.SetDestination(f.order.Address)
	request.AppendHeader(new(sip.CallIDHeader(callID)))
	for _, h := range f.headers {
		request.AppendHeader(h)
	}
	request.SetBody(f.order.Body)
	_, err := f.client.Do(ctx, request)
	return err
}

// Play sends a wave, and gives the number of MESSAGEs that were answered.
func (f *Floor) Play(w load.Wave, sent *int) (err error) {
	*sent, err = pace(w, func(ctx context.Context, serial int) error { return f.send(ctx, load.ReferenceCallID(serial)) })
	return err
}

// pace calls send for each report of a wave when it is due, or as soon after as the window allows.
func pace(w load.Wave, send func(ctx context.Context, serial int) error) (int, error) {
	ticker, err := load.NewTicker(w)
	if err != nil {
		return 0, err
	}
	defer ticker.Close()
	senders, ctx := errgroup.WithContext(context.Background())
	due := make(chan int, window)
	var sent atomic.Int64
	for range window {
		senders.Go(func() error {
			for serial := range due {
				if err := send(ctx, serial); err != nil {
					return err
				}
				sent.Add(1)
			}
			return nil
		})
	}
	giveUp, cancel := context.WithDeadline(ctx, w.End().Add(w.Grace))
	defer cancel()
	for next := 0; next < w.Count(w.Rate) && giveUp.Err() == nil; {
		for until := w.DueBy(ticker.Next(), w.Rate); next < until && giveUp.Err() == nil; next++ {
			select {
			case due <- next:
			case <-giveUp.Done():
			}
		}
	}
	close(due)
	err = senders.Wait()
	return int(sent.Load()), err
}
