package sipmc_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestOnlyPassingFailuresAreTriedAgain(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer)
	r.radioReports(2001, iwf.ReasonTalk)
	w := l.accept()
	m := w.hear()
	for name, want := range map[string]string{
		"To": "<" + lms.DefaultIdentity + ">", "P-Asserted-Identity": "<" + gateway + ">", "P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mcptt",
		"Accept-Contact": `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`,
	} {
		if got := m.header.Get(name); got != want {
			t.Errorf("%s: %s", name, got)
		}
	}
	refusedAt := time.Now()
	w.say(m.response(100, "") + m.response(503, "Retry-After: 1 (busy)\r\n"))
	again := w.hear()
	if waited := time.Since(refusedAt); waited < time.Second || !bytes.Equal(again.body, m.body) || r.adapter.Status()[0].Up {
		t.Errorf("after %v, with %+v: %s", waited, r.adapter.Status(), again.body)
	}
	w.Close()
	w = l.accept()
	w.say(w.hear().response(403, "Warning: 399 lms \"not \\\"you\\\"\"\r\n"))
	r.eventually("the refusal shows", func() bool {
		s := r.adapter.Status()[0]
		return !s.Up && s.LastError == `403 Forbidden: not "you"` && s.LastRefusal.Status == 403 && s.LastRefusal.Warning == `not "you"`
	})
	r.radioReports(2001, iwf.ReasonEmergency)
	m = w.hear()
	if !bytes.Contains(m.body, []byte(`"Emergency"`)) {
		t.Errorf("the rejected Report came again: %s", m.body)
	}
}

func TestASilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.config.Timeout = 300 * time.Millisecond })
	r.radioReports(2001, iwf.ReasonEmergency)
	first := l.accept().hear()
	if second := l.accept().hear(); !bytes.Equal(first.body, second.body) {
		t.Errorf("%s, then %s", first.body, second.body)
	}
}

func TestADeadPeerHoldsUpNoOther(t *testing.T) {
	mute, gone := listen(t), listen(t)
	gone.Close()
	r := newRig(t, func(r *rig) {
		r.config.Timeout = time.Hour
		r.config.Peers = append([]peering.PeerConfig{
			{Name: "mute", Identity: "sip:lms@mute.example.org", Address: "tcp://" + mute.Addr().String(), Window: 1},
			{Name: "gone", Identity: "sip:lms@gone.example.org", Address: "tcp://" + gone.Addr().String()},
		}, r.config.Peers...)
	})
	for i := range 20 {
		reason := []iwf.Reason{iwf.ReasonTalk, iwf.ReasonEmergency}[i%2]
		r.radioReports(2001, reason)
		if got := next(t, r.reports); got.Extension.Reason != reason.String() {
			t.Fatalf("got %+v", got)
		}
	}
	if m := mute.accept().hear(); !bytes.Contains(m.body, []byte(engine)) {
		t.Errorf("the mute peer got %s", m.body)
	}
}

func TestAPositionOfUnknownAgeSaysWhenItCame(t *testing.T) {
	r := newRig(t)
	before := time.Now().Truncate(time.Second)
	r.radioReports(2001, iwf.ReasonEmergency)
	if got := next(t, r.reports); !got.Time.IsZero() || got.Extension.Received.Before(before) {
		t.Errorf("got %+v", got)
	}
}

func TestBatchesAreHalvedUntilTheyFit(t *testing.T) {
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.config.Peers[0].Batch, r.config.Peers[0].Linger = 4, time.Minute })
	for issi := range idmap.ISSI(4) {
		id := fmt.Sprintf("sip:%d@tetra.example.org", issi)
		r.add(idmap.Mapping{MCID: id, ISSI: 3000 + issi})
		r.ok(r.lms.Subscribe(t.Context(), every(60, "p"), id))
		r.radioReports(3000+issi, iwf.ReasonInterval)
	}
	w := l.accept()
	for _, step := range []struct{ reports, status int }{{4, 413}, {2, 200}, {2, 200}} {
		m := w.hear()
		if n := bytes.Count(m.body, []byte("<Report ")); n != step.reports {
			t.Errorf("%d Reports, want %d", n, step.reports)
		}
		w.say(m.response(step.status, ""))
	}
	r.radioReports(2001, iwf.ReasonEmergency)
	if m := w.hear(); bytes.Count(m.body, []byte(`"Emergency"`)) != 1 {
		t.Errorf("got %s", m.body)
	}
}

func TestUnaskedEmergenciesCanBeTurnedOff(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Peers[0].Emergencies = new(false) })
	r.radioReports(2002, iwf.ReasonEmergency)
	r.ok(r.lms.Request(t.Context(), "r", true, medic))
	if got := next(t, r.reports); got.ID != "r" {
		t.Errorf("got %+v", got)
	}
}

func TestUDPIsRepeatedAndLargeMessagesTakeTCP(t *testing.T) {
	t.Parallel()
	l := listen(t)
	socket, err := net.ListenPacket("udp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	r := newRig(t, func(r *rig) { r.config.Peers[0].Address = "udp://" + l.Addr().String() })
	datagram := func() (received, int, net.Addr) {
		data := make([]byte, 1<<16)
		testenv.Must(r, socket.SetDeadline(time.Now().Add(patience)))
		n, from, err := socket.ReadFrom(data)
		testenv.Must(r, err)
		m, err := readMessage(textproto.NewReader(bufio.NewReader(bytes.NewReader(data[:n]))))
		testenv.Must(r, err)
		return m, n, from
	}

	r.ok(r.lms.Request(t.Context(), "small", true, medic))
	first, size, _ := datagram()
	second, _, from := datagram()
	if size > 1300 || first.header.Get("Via") != second.header.Get("Via") || from.String() != r.address("udp") {
		t.Errorf("%d octets from %v: %v, then %v", size, from, first.header, second.header)
	}
	_, err = socket.WriteTo([]byte(second.response(200, "")), from)
	testenv.Must(r, err)

	large := strings.Repeat("x", 250)
	r.ok(r.lms.Request(t.Context(), large, true, engine))
	w := l.accept()
	m := w.hear()
	if !strings.HasPrefix(m.header.Get("Via"), "SIP/2.0/TCP ") {
		t.Errorf("headers %v", m.header)
	}
	l.Close()
	w.Close()
	for !bytes.Contains(m.body, []byte(large)) || !strings.HasPrefix(m.header.Get("Via"), "SIP/2.0/UDP ") {
		m, size, _ = datagram()
	}
	if size <= 1300 {
		t.Errorf("only %d octets", size)
	}
}

func TestCheckTellsWhoIsThere(t *testing.T) {
	for _, variant := range variants {
		gone := listen(t)
		gone.Close()
		r := newRig(t, variant)
		r.config.Peers = append(r.config.Peers, peering.PeerConfig{Name: "gone", Identity: "sip:gone@x", Address: "tcp://" + gone.Addr().String()})
		if got := mc.Check(t.Context(), r.config); !got[0].Up || got[1].Up || !strings.Contains(got[1].LastError, "refused") {
			t.Errorf("got %+v", got)
		}
	}
}

func TestAReportThatHasItsHundredHoldsUpNoOtherEvent(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer)
	r.radioReports(2001, iwf.ReasonTalk)
	w := l.accept()
	slow := w.hear()
	w.say(slow.response(100, ""))
	r.radioReports(2001, iwf.ReasonTalk)
	second := w.hear()
	if second.header.Get("Call-ID") == slow.header.Get("Call-ID") {
		t.Fatal("the first came again")
	}
	w.say(second.response(200, "") + slow.response(200, ""))
	r.eventually("both count once", func() bool {
		i := slices.IndexFunc(r.gateway.Stats().Sinks, func(s iwf.SinkStats) bool { return s.Delivered == 2 && s.Retried == 0 })
		return i >= 0
	})
}
