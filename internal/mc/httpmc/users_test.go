package httpmc_test

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const paris = `"locationInfo":{"currentCoordinate":{"geographicalCoordinate":{"lon":2.3522,"lat":48.8566},"horizontalaccuracy":8}}`

// notification returns one with an entry, which has more besides the user.
func notification(subscription, user, more string) string {
	return fmt.Sprintf(`{"requestingMcServiceId":%q,"subscriptionID":%q,"mcUEResponseList":[{"mcServiceIds":[%q],%s}]}`, own, subscription, user, more)
}

func (r *rig) track() {
	_, err := r.gateway.Subscribe(r.Context(), []string{commander}, iwf.Terms{Watcher: console, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 600}}})
	testenv.Must(r, err)
}

func TestAnMCUserIsAskedForAtThePeer(t *testing.T) {
	r := newRig(t)
	var callbacks [2]string
	for i, entry := range []string{paris, strings.NewReplacer("Coordinate\":{\"lon", "Coordinates\":{\"lon", "horizontal", "horizonal").Replace(paris)} {
		_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{commander}, Refresh: true})
		testenv.Must(t, err)
		asked := r.peer.Await("POST /lms-information/v1/requests")
		r.want(asked, "mcServiceIds/0", commander, "refresh", "true")
		callbacks[i] = asked.At("locationNotificationUri")
		if m := r.peer.Send(post, callbacks[i], notification("", commander, entry), [2]string{"X-3GPP-Asserted-Identity", ""}); m.Status != 204 {
			t.Fatalf("%s", m.Body)
		}
		n := r.nextNotified()
		if metres, _ := n.Report.Position.Uncertainty.Get(); !n.Answer || n.Report.Position.Lat != 48.8566 || metres != 8 || !n.Report.Time.IsZero() {
			t.Errorf("%+v", n)
		}
	}
	if callbacks[0] == callbacks[1] {
		t.Errorf("two requests share %s", callbacks[0])
	}
	r.peer.Do(403, post, callbacks[0], notification("", engine, paris))
	r.peer.Do(404, post, callbacks[0], notification("", "sip:unknown@mc.example.org", paris))
	for wrong, pointer := range map[string]string{`"lat":91`: "/lat", `"x":0`: "/lat", `"lat":"48"`: "/lat"} {
		m := r.peer.Send(post, callbacks[0], notification("", commander, strings.Replace(paris, `"lat":48.8566`, wrong, 1)))
		if m.Status != 400 || !strings.HasSuffix(m.At("invalidParams/0/param"), pointer) {
			t.Errorf("%s: %d %s", wrong, m.Status, m.Body)
		}
	}
	if len(r.notified) > 0 {
		t.Errorf("%+v", <-r.notified)
	}
}

func TestASubscriptionAtThePeerIsRenewedRestoredAndDeleted(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Renew = time.Second })
	r.track()
	created := r.peer.Await("POST /lms-information/v1/subscriptions")
	callback := created.At("locationNotificationUri")
	r.peer.Do(204, post, callback, notification("1", commander, paris+`,"x-tetra-iwf":{"locTimestamp":"`+time.Now().Format(time.RFC3339)+`"}`))
	if n := r.nextNotified(); n.Report.Reason != iwf.ReasonInterval || n.Report.Time.IsZero() {
		t.Errorf("%+v", n)
	}
	renewed := r.peer.Await("PUT /lms-information/v1/subscriptions/")
	if renewed.Status != 204 || renewed.At("expTime") == created.At("expTime") || renewed.At("locationNotificationUri") != callback {
		t.Errorf("%s after %s", renewed.Body, created.Body)
	}
	r.peer.Forget()
	r.peer.Await("POST /lms-information/v1/subscriptions")
	_, err := r.gateway.Cancel(t.Context(), []string{commander}, console)
	testenv.Must(t, err)
	testenv.Eventually(t, "the peer holds nothing", func() bool { return len(r.peer.Resources()) == 0 })
}

func TestAShorterTimeAndAForeignLocationAreHeeded(t *testing.T) {
	r := newRig(t)
	outsider := apitest.NewPeer(t)
	r.peer.Intercept(func(w http.ResponseWriter, m apitest.Message) bool {
		creates := m.Method == post && strings.HasSuffix(m.Path, "/subscriptions")
		if creates {
			w.Header().Set("Location", outsider.URL+m.Path+"/theirs")
			w.WriteHeader(http.StatusCreated)
			fmt.Fprintf(w, `{%s"mclocClientID":"c"}`, expiring(2*time.Second))
		}
		return creates
	})
	r.track()
	r.peer.Await("PUT /lms-information/v1/subscriptions/theirs") // and not after the five minutes of mc.renew
	if m, found := outsider.Take(); found {
		t.Errorf("the outsider got %s", m.Path)
	}
}

func TestASubscriptionThatNoTargetHoldsIsDeleted(t *testing.T) {
	r := newRig(t)
	r.track()
	callback := r.peer.Await("POST /lms-information/v1/subscriptions").At("locationNotificationUri")
	lost := strings.TrimSuffix(callback, path.Base(callback)) + fmt.Sprintf("sub-%d-0-%d-0", commanderISSI, time.Now().Add(-time.Hour).Unix())
	r.peer.Do(204, post, callback, notification("1", commander, paris))
	r.peer.Do(204, post, lost, notification("lost/one", commander, paris))
	r.peer.Await("DELETE /lms-information/v1/subscriptions/lost%2Fone")
	if held := r.peer.Resources(); len(held) != 1 {
		t.Errorf("%v", held)
	}
}

func TestOnlyAnEmergencyPassesTheRate(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.Rate = 1 })
	callback := r.root + "/iwf/v1/lms/notifications"
	testenv.Eventually(t, "the peer is over its rate", func() bool {
		m := r.peer.Send(post, callback, notification("", commander, `"locationInfo":{}`))
		return m.Status == 503 && m.Header.Get("Retry-After") != ""
	})
	broken := strings.Replace(paris, "48.8566", `"north"`, 1) + `,"x-tetra-iwf":{"emergency":true}`
	if m := r.peer.Send(post, callback, notification("", commander, broken)); m.Status != 204 || !strings.Contains(m.Header.Get("Warning"), "lat") {
		t.Fatalf("%d %v %s", m.Status, m.Header, m.Body)
	}
	n := r.nextNotified()
	for !n.Report.Emergency {
		n = r.nextNotified()
	}
	if n.Target != commander || n.Report.Located {
		t.Errorf("%+v", n)
	}
}
