package tap

import "testing"

func TestListenersGetTheirUserAndLearnWhatTheyMissed(t *testing.T) {
	var h Hub
	one, stopOne := h.Listen(2001)
	if !h.Watched(2001) || h.Watched(2002) {
		t.Fatal("only 2001 is watched")
	}
	all, stopAll := h.Listen(Everyone)
	h.Publish(Event{ISSI: 2002})
	if len(one) != 0 || len(all) != 1 {
		t.Fatalf("%d and %d events", len(one), len(all))
	}
	for range backlog + 3 {
		h.Publish(Event{ISSI: 2001})
	}
	for range backlog {
		<-one
	}
	h.Publish(Event{ISSI: 2001})
	if e := <-one; e.Missed != 3 {
		t.Fatalf("missed %d, want 3", e.Missed)
	}
	stopOne()
	stopAll()
	if h.Watched(2001) {
		t.Fatal("still watched")
	}
}
