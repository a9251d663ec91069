package sipmc_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestEmergenciesPassTheRateLimit(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.Rate = 1 })
	w := r.dial("tcp")
	const burst = 50
	var requests string
	for i := range burst {
		// The comment makes it look like an emergency until it is parsed.
		requests += plain(engine, "", fmt.Sprintf(`<Request RequestId="%d"/>`, i)+strings.Repeat(`<!-- ReportType="Emergency" -->`, i%2))
	}
	w.say(requests)
	refused := 0
	for range burst {
		if m := w.hear(); strings.Contains(m.start, "503") && m.header.Get("Retry-After") == "1" {
			refused++
		}
	}
	if refused < burst*3/4 {
		t.Errorf("only %d of %d were refused", refused, burst)
	}
	for range 3 {
		w.expect(plain(gateway, "", reportOf(commander, `ReportType='Emergency'`, "")), 200, "")
		if n := next(t, r.notified); !n.Report.Emergency {
			t.Errorf("got %+v", n)
		}
	}
}

func TestConnectionLimit(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.Connections = 1 })
	first := r.dial("tcp")
	first.expect(plain(engine, "", subscribe), 200, "")
	r.dial("tcp").expect(plain(engine, "", subscribe), 503, "too many connections")
	first.expect(plain(engine, "", subscribe), 200, "")
}

func TestEmergenciesPassTheRequestsInFlight(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.InFlight, r.config.Timeout = 2, patience })
	w := r.dial("tcp")
	r.writing.Lock()
	release := sync.OnceFunc(r.writing.Unlock)
	defer release()
	w.say(plain(engine, "", subscribe) + plain(medic, "", subscribe))
	w.expect(plain(engine, "", "<Request/>"), 503, "2 requests being served")
	w.expect(plain(gateway, "", reportOf(commander, `ReportType="Emergency"`, "")), 200, "")
	release()
	for range 2 {
		if m := w.hear(); m.start != "SIP/2.0 200 OK" {
			t.Errorf("got %s %v", m.start, m.header)
		}
	}
}

func TestSubscriptionLimits(t *testing.T) {
	r := newRig(t, func(r *rig) { r.core.Limits.SubscriptionsPerTarget, r.core.Limits.SubscriptionsPerPeer = 2, 3 })
	w := r.dial("tcp")
	by := func(user string) string { return "P-Asserted-Identity: <sip:" + user + "@mc.example.org>\r\n" }
	w.expect(plain(engine, by("a"), subscribe), 200, "")
	w.expect(plain(engine, by("b"), subscribe), 200, "")
	w.expect(plain(engine, by("c"), subscribe), 403, "2 subscriptions on the target")
	w.expect(plain(medic, by("a"), subscribe), 200, "")
	w.expect(plain(medic, by("b"), subscribe), 403, "3 subscriptions by the peer")
	w.expect(plain(engine, by("a"), subscribe), 200, "")
	var triggers string
	for i := range 33 {
		triggers += fmt.Sprintf(`<PeriodicReport TriggerId="%d">60</PeriodicReport>`, i)
	}
	w.expect(plain(engine, by("a"), "<Configuration>"+triggers+"</Configuration>"), 403, "33 triggers")
	w.expect(plain(engine, "", `<Request RequestId="`+strings.Repeat("x", 257)+`"/>`), 400, "256 octets")
}

func TestPendingRequestsLimit(t *testing.T) {
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.core.Limits.PendingRequests, r.config.Timeout = 1, patience })
	_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{commander}})
	testenv.Must(r, err)
	if m := r.dial("tcp").expect(plain(engine, "", "<Request/>"), 503, "1 requests are pending"); m.header.Get("Retry-After") == "" {
		t.Errorf("headers %v", m.header)
	}
}

func TestOnlyTheLatestResponsesAreRemembered(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.Transactions = 4 })
	w := r.dial("udp")
	var requests []string
	for range 6 {
		requests = append(requests, plain(engine, "", "<Request/>"))
		w.expect(requests[len(requests)-1], 200, "")
		next(t, r.reports)
	}
	w.expect(requests[5], 200, "")
	w.expect(requests[0], 200, "")
	if next(t, r.reports); r.locates.Load() != 7 {
		t.Errorf("the radio was asked %d times", r.locates.Load())
	}
}

func TestRetryAfterHoldsBackConfigurations(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer)
	_, err := r.gateway.Subscribe(t.Context(), []string{commander}, iwf.Terms{Watcher: console, Criteria: []iwf.Criterion{{Kind: iwf.KindDistance, Value: 500}}})
	testenv.Must(r, err)
	w := l.accept()
	m, refusedAt := w.hear(), time.Now()
	w.say(m.response(503, "Retry-After: 3\r\n"))
	if again := w.hear(); time.Since(refusedAt) < 3*time.Second || string(again.body) != string(m.body) {
		t.Errorf("after %v: %s", time.Since(refusedAt), again.body)
	}
}
