package load

import (
	"context"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// perRequest is the gateway's default limit on the targets of a subscription.
	perRequest = 1000
	// ahead is how far subscriptions may run ahead of the radios' triggers, and the radios of the gateway.
	ahead = 4000
)

// Config returns the mc and tetra blocks of a gateway whose peer is at HOST:PORT.
func Config(lmsAddress string, batch int) string {
	return fmt.Sprintf(`mc:
  identity: %s
  listen: [tcp://127.0.0.1:0]
  peers:
    - {name: lms, identity: '%s', address: 'tcp://%s', batch: %d}
tetra:
  issi: %d
  bearers:
    - {type: link, rate: 1000000}
`, lms.DefaultGatewayIdentity, lms.DefaultIdentity, lmsAddress, batch, gatewayISSI)
}

// Mappings returns a CSV file with a row for each of count radios and the AlarmRadios.
func Mappings(count int) []byte {
	csv := []byte("mc_id,issi,name\n")
	for radio := range count + AlarmRadios {
		csv = fmt.Appendf(csv, "%s,%d,Unit %d\n", ID(radio), firstISSI+radio, radio)
	}
	return csv
}

// Subscribe has a dispatcher subscribe to count radios at a gateway's SIP address,
// and returns once progress says that each holds its trigger.
func Subscribe(ctx context.Context, gateway string, count int, progress func() Progress) error {
	client, err := lms.New(lms.Config{Listen: "tcp://127.0.0.1:0", Gateway: gateway})
	if err != nil {
		return err
	}
	defer client.Close()
	// To name what is wanted would bring a minimum interval of a second, which holds back the faster waves.
	terms := mcx.Configuration{Triggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "periodic", Value: uint32(Period / time.Second)}}}
	for first := 0; first < count; first += perRequest {
		if err := Await(ctx, "the gateway to catch up", func() bool {
			p := progress()
			return p.Provisioned >= first-ahead && p.Unacknowledged <= ahead
		}); err != nil {
			return err
		}
		var targets []string
		for radio := first; radio < min(first+perRequest, count); radio++ {
			targets = append(targets, ID(radio))
		}
		response, err := client.Subscribe(ctx, terms, targets...)
		if err != nil {
			return fmt.Errorf("subscribing: %w", err)
		}
		if !response.OK() || len(response.Warnings) > 0 {
			return fmt.Errorf("subscribing: %s", response)
		}
	}
	return Await(ctx, "radios to get their triggers", func() bool { return progress().Provisioned == count })
}

// AwaitCount polls until count returns want, for as long as that rises within each two minutes.
func AwaitCount(ctx context.Context, what string, want int, count func() int) error {
	for had := count(); had < want; had = count() {
		if err := Await(ctx, what, func() bool { return count() > had }); err != nil {
			return fmt.Errorf("%w, with %d of %d", err, had, want)
		}
	}
	return nil
}

// Await polls until done, for two minutes at most.
func Await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for !done() {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
	return nil
}
