package link

import (
	"context"
	"log/slog"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// heard is a report, told from all others by its place in the stream.
type heard struct {
	from      idmap.ISSI
	number    int
	emergency bool
}

func (h heard) packed() encoded {
	r := lip.ShortReport{Point: lip.Point{Longitude: lip.Longitude(h.number)}, Additional: lip.Additional{Reason: lip.ReasonInterval}}
	if h.emergency {
		r.Reason = lip.ReasonEmergency
	}
	data, bits, _ := lip.Encode(&r)
	data, _ = proto.Marshal(&iwfv1.Sds{SourceIssi: uint32(h.from), DestinationIssi: 9999, ProtocolIdentifier: sds.ProtocolLIP, Payload: data, PayloadBits: uint32(bits)})
	return protowire.AppendBytes(nil, data)
}

type recorder struct{ got []heard }

func (r *recorder) Receive(m sds.Message) {
	report, _ := lip.DecodeShortReport(m.Data[1:], m.Bits-8)
	r.got = append(r.got, heard{m.From, int(report.Point.Longitude), report.Reason == lip.ReasonEmergency})
}

func (*recorder) Prefetch([]idmap.ISSI)        {}
func (*recorder) Unreadable(idmap.ISSI, error) {}
func (*recorder) Sync(context.Context) error   { return nil }

// idleStream is never read or written.
type idleStream struct{ iwfv1.LinkService_AttachServer }

func (idleStream) Context() context.Context { return context.Background() }

func record() (*session, *recorder) {
	r := &recorder{}
	return newSession(&Bearer{Monitor: sds.NewMonitor(slog.New(slog.DiscardHandler)), receiver: r}, idleStream{}), r
}

func TestOnlyOtherRadiosAreOvertakenAndNothingWaitingIsAcknowledged(t *testing.T) {
	s, r := record()
	property.Check(t, func(t *rapid.T) {
		// Some of these share a chain.
		radios := rapid.SampledFrom([]idmap.ISSI{1, 2, 3, 1 + spoolSize, 1 + 2*spoolSize})
		var sent []heard
		first := int(s.taken)
		r.got, s.behindAt = nil, rapid.IntRange(0, 2000).Draw(t, "behind at")
		for range rapid.IntRange(1, 6).Draw(t, "steps") {
			for range rapid.IntRange(0, 3).Draw(t, "frames") {
				var frame encoded
				for range rapid.IntRange(1, spoolStep).Draw(t, "messages") {
					h := heard{radios.Draw(t, "radio"), first + len(sent), rapid.IntRange(0, 50).Draw(t, "kind") == 50}
					sent, frame = append(sent, h), append(frame, h.packed()...)
				}
				s.arrived <- frame
			}
			s.step(nil)
			for _, h := range sent {
				if (h.emergency || h.number < int(s.delivered)) && !slices.Contains(r.got, h) {
					t.Fatalf("%+v still waits, with %d acknowledged", h, s.delivered)
				}
			}
		}
		for !s.spool.empty() {
			s.step(nil)
		}
		byRadio := func(a, b heard) int { return int(a.from) - int(b.from) }
		slices.SortStableFunc(sent, byRadio)
		if slices.SortStableFunc(r.got, byRadio); !slices.Equal(r.got, sent) || s.delivered != s.taken {
			t.Fatalf("sent %v, got %v; %d of %d acknowledged", sent, r.got, s.delivered, s.taken)
		}
	})
}

func TestAnEmergencyOvertakesAFullSpoolWhichShedsItsOldest(t *testing.T) {
	const excess = 5
	s, r := record()
	frame := slices.Repeat(heard{from: 1, number: 1}.packed(), excess)
	frame = append(frame, slices.Repeat(heard{from: 1, number: 2}.packed(), spoolSize)...)
	alarm := heard{2, 3, true}
	s.arrived <- append(frame, alarm.packed()...)
	s.step(nil)
	if len(r.got) > 2*spoolStep || r.got[0] != alarm || r.got[1].number != 2 || s.Health().Discarded != excess {
		t.Errorf("got %v, and %+v", r.got, s.Health())
	}
}

func TestAFrameReadsAsTheGeneratedCodeDoes(t *testing.T) {
	want := &iwfv1.AttachRequest{
		Bearer: "north", Credit: 7, Results: []*iwfv1.DeliveryResult{{Id: 3}},
		Messages: []*iwfv1.Sds{{SourceIssi: 1, Payload: make([]byte, 200)}, {}, {SourceIssi: 2}},
	}
	whole, _ := proto.Marshal(want)
	for size := range len(whole) + 1 {
		var f frame
		if err, wantErr := f.Unmarshal(whole[:size]), proto.Unmarshal(whole[:size], want); (err == nil) != (wantErr == nil) {
			t.Fatalf("%d octets: got %v, want %v", size, err, wantErr)
		} else if err != nil || size == 0 {
			continue
		}
		for len(f.messages) > 0 {
			m := new(iwfv1.Sds)
			if err := proto.Unmarshal(f.messages.next(), m); err != nil {
				t.Fatal(err)
			}
			f.head.Messages = append(f.head.Messages, m)
		}
		if !proto.Equal(f.head, want) || int(f.count) != len(want.GetMessages()) {
			t.Errorf("%d octets: got %v, want %v", size, f.head, want)
		}
	}
}
