package overload

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	radios = 1500
	// served is the MESSAGEs a second that the LMS takes, and the requests that it may send.
	served = 1000
	queue  = 500
	// slack is what the collector's goal for the heap may grow by.
	slack = 8 << 20
	// tick makes a flood come in bursts. The link takes its spool's fixed memory when it first
	// falls behind, and that must be in the first flood, or it would look like growth.
	tick = 200 * time.Millisecond
)

type site struct {
	*testing.T
	gateway *rig.Gateway
	lms     *load.LMS
	radios  *load.Radios
	waves   int
	// profiles is the path of the gateway's socket for them.
	profiles string
}

func newSite(t *testing.T) *site {
	s := &site{T: t, radios: load.NewRadios(radios)}
	var err error
	s.lms, err = load.ListenLMS(radios)
	testenv.Must(s, err)
	t.Cleanup(s.lms.Close)
	config := strings.Replace(load.Config(s.lms.Address(), 1), "mc:\n", fmt.Sprintf("mc:\n  limits: {rate: %d, in_flight: 32, transactions: 1000}\n", served), 1)
	config += fmt.Sprintf("gateway: {limits: {queue_per_peer: %d}}\nlog: {audit: %s}\n", queue, os.DevNull)
	s.profiles = filepath.Join(t.TempDir(), "p")
	s.gateway = rig.Serve(t, config, "IWF_PPROF="+s.profiles)
	file := filepath.Join(t.TempDir(), "radios.csv")
	testenv.Must(s, os.WriteFile(file, load.Mappings(radios), 0o600))
	s.gateway.Do("map", "import", file)
	testenv.Must(s, s.radios.Attach(s.gateway.Admin))
	t.Cleanup(s.radios.Detach)
	return s
}

func (s *site) metrics() load.Metrics {
	s.Helper()
	metrics, err := load.Scrape(s.gateway.HTTP)
	testenv.Must(s, err)
	return metrics
}

// play sends a wave with emergencies in it, and waits for every one of those.
func (s *site) play(rate int, length time.Duration) {
	s.Helper()
	s.waves++
	w := load.Wave{Number: s.waves, Start: time.Now(), Length: length, Tick: tick, Rate: rate, Alarms: 20, Grace: rig.Patience}
	s.lms.Expect(w)
	_, err := s.radios.Play(w)
	testenv.Must(s, err)
	rig.Eventually(s, "every emergency", func() bool { return s.lms.Tally().Alarms == w.Count(w.Alarms) })
	if tally := s.lms.Tally(); tally.Wrong > 0 {
		s.Errorf("%d wrong Reports, first %s", tally.Wrong, tally.FirstWrong)
	}
}

// heapGoal has the gateway collect its garbage first. A goal dates from the last collection, and
// reports allocate so little that this may have been before the flood had filled anything.
func (s *site) heapGoal() float64 {
	s.Helper()
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", s.profiles) },
	}}
	response, err := client.Get("http://localhost/debug/pprof/heap?gc=1")
	testenv.Must(s, err)
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		s.Fatalf("the heap's profile: %s, %v", response.Status, err)
	}
	return s.metrics().Sum("go_memstats_next_gc_bytes")
}

// staysBounded fills the gateway with a short flood, and checks that a long one adds little.
func (s *site) staysBounded(flood func(size int)) {
	s.Helper()
	flood(2)
	full := s.heapGoal()
	flood(4)
	after := s.heapGoal()
	s.Logf("the heap's goal went from %.0f to %.0f octets", full, after)
	if full == 0 || after > full+slack {
		s.Errorf("the heap's goal may grow by %d octets", slack)
	}
}

func TestTenTimesTheReportsThatTheLMSTakes(t *testing.T) {
	s := newSite(t)
	testenv.Must(s, load.Subscribe(t.Context(), s.gateway.SIP[0], radios, s.radios.Progress))
	s.lms.Limit(served)
	checkDepth := func() {
		if depth := s.metrics().Sum("iwf_queue_depth", `kind="position"`); depth > queue {
			t.Errorf("%.0f positions wait, where %d may", depth, queue)
		}
	}
	s.staysBounded(func(size int) {
		s.play(10*served, time.Duration(size)*time.Second)
		checkDepth()
	})
	// On a slow machine the emergencies have overtaken most of the flood, which is still in the
	// link's spool. Until it has left, the queue need not have overflowed, nor will it stay empty.
	rig.Eventually(t, "the flood to leave the link", func() bool { return s.radios.Progress().Unacknowledged < queue/5 })
	checkDepth()
	if s.metrics().Sum("iwf_queue_notifications_total", `outcome="dropped"`) == 0 {
		t.Error("no position was dropped, so that was no overload")
	}

	s.lms.Limit(0)
	rig.Eventually(t, "the queue to empty", func() bool { return s.metrics().Sum("iwf_queue_depth") == 0 })
	s.play(queue/5, time.Second)
	rig.Eventually(t, "every report after the flood", func() bool { return s.lms.Tally().Reports == queue/5 })
}

func TestMoreRequestsThanAPeerMaySend(t *testing.T) {
	s := newSite(t)
	client, err := lms.New(lms.Config{Listen: "tcp://127.0.0.1:0", Gateway: s.gateway.SIP[0]})
	testenv.Must(s, err)
	defer client.Close()
	var accepted, refused atomic.Int64
	request := func(ctx context.Context, n int) {
		switch response, err := client.Request(ctx, fmt.Sprint("r-", n), true, load.ID(n%radios)); {
		case err == nil && response.OK():
			accepted.Add(1)
		case err == nil && response.Status == 503 && response.RetryAfter > 0 && len(response.Warnings) > 0:
			refused.Add(1)
		default:
			t.Errorf("a request got %v, %v", response, err)
		}
	}
	var sent atomic.Int64
	s.staysBounded(func(size int) {
		var senders sync.WaitGroup
		defer senders.Wait()
		// Ten times as many as may be served at once, each sent as soon as the last is answered.
		for range 320 {
			senders.Go(func() {
				for i := 0; i < 5*size && !t.Failed(); i++ {
					request(t.Context(), int(sent.Add(1)))
				}
			})
		}
		s.play(0, time.Duration(size)*200*time.Millisecond)
	})
	if accepted.Load() == 0 || refused.Load() == 0 {
		t.Errorf("%d requests were accepted and %d refused, want some of each", accepted.Load(), refused.Load())
	}
}
