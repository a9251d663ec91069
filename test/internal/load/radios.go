package load

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// stride is a prime above MaxRadios. Radios report in its steps, so that no two in a row share a cache line.
	stride = 2_654_435_761
	// maxFrame is the most messages in a frame.
	maxFrame = 256
	// idleTick paces the reports between waves.
	idleTick = 10 * time.Millisecond
)

// Radios is a fleet behind a link to each gateway. They take the gateway's triggers, and then
// report in turn: at a wave's rate while it lasts, and otherwise each once a Period.
type Radios struct {
	count    int
	triggers []atomic.Pointer[[]lip.Trigger]
	// provisioned counts the radios that hold a trigger, and commands the gateway's messages.
	provisioned, commands atomic.Int64
	// links is replaced under playing. Frames take them in turn.
	links atomic.Pointer[[]*link]

	// playing is held by whoever sends, and guards what follows.
	playing           sync.Mutex
	cursor, nextAlarm int
	frame             iwfv1.AttachRequest
	reports           [maxFrame]iwfv1.Sds
}

// link is one stream to the gateway.
type link struct {
	stream iwfv1.LinkService_AttachClient
	close  func()
	credit atomic.Int64
	// sent and acknowledged count its messages.
	sent, acknowledged atomic.Int64
	// partitions are those of its gateway, and cursor is how far a routed wave has come with their radios.
	partitions atomic.Uint64
	cursor     int
	// news has a token when there is credit or an answer to send.
	news chan struct{}

	mu      sync.Mutex
	answers []*iwfv1.Sds
	results []*iwfv1.DeliveryResult
}

// NewRadios returns count radios with no triggers, and the AlarmRadios.
func NewRadios(count int) *Radios {
	r := &Radios{count: count, triggers: make([]atomic.Pointer[[]lip.Trigger], count+AlarmRadios)}
	r.links.Store(new([]*link))
	return r
}

// Progress is how far the gateway has come with the radios.
type Progress struct {
	Provisioned, Commands, Unacknowledged int
	// Attached is set if there is a link, and none has ended.
	Attached bool
}

// Progress returns how many radios hold a trigger, how many SDS they were sent, and how far the gateway is behind.
func (r *Radios) Progress() Progress {
	links := *r.links.Load()
	p := Progress{Provisioned: int(r.provisioned.Load()), Commands: int(r.commands.Load()), Attached: len(links) > 0}
	for _, l := range links {
		p.Unacknowledged += int(l.sent.Load() - l.acknowledged.Load())
		p.Attached = p.Attached && l.stream.Context().Err() == nil
	}
	return p
}

// Attach connects the radios to the gateways at some admin addresses, in place of any others.
func (r *Radios) Attach(addresses ...string) error {
	r.Detach()
	for _, address := range addresses {
		if err := r.attach(address); err != nil {
			return err
		}
	}
	return nil
}

func (r *Radios) attach(address string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	l := &link{news: make(chan struct{}, 1), close: func() { cancel(); conn.Close(); running.Wait() }}
	if l.stream, err = iwfv1.NewLinkServiceClient(conn).Attach(ctx); err == nil {
		err = l.stream.Send(&iwfv1.AttachRequest{Credit: 1 << 31})
	}
	if err == nil {
		err = r.receive(l)
	}
	if err != nil {
		l.close()
		return err
	}
	r.playing.Lock()
	defer r.playing.Unlock()
	r.links.Store(new(append(slices.Clip(*r.links.Load()), l)))
	running.Go(func() {
		defer cancel()
		for {
			if err := r.receive(l); err != nil {
				return
			}
		}
	})
	running.Go(func() { r.idle(ctx, l) })
	return nil
}

// Detach ends the links.
func (r *Radios) Detach() {
	r.playing.Lock()
	links := *r.links.Swap(new([]*link))
	r.playing.Unlock()
	for _, l := range links {
		l.close()
	}
}

// receive takes one frame from the gateway.
func (r *Radios) receive(l *link) error {
	frame, err := l.stream.Recv()
	if err != nil {
		return err
	}
	l.credit.Add(int64(frame.GetCredit()))
	l.acknowledged.Store(int64(frame.GetAcknowledged()))
	if frame.Partitions != nil {
		l.partitions.Store(frame.GetPartitions())
	}
	r.commands.Add(int64(len(frame.GetMessages())))
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, m := range frame.GetMessages() {
		l.results = append(l.results, &iwfv1.DeliveryResult{Id: m.GetId(), Outcome: iwfv1.DeliveryResult_OUTCOME_ACCEPTED})
		radio := int(m.GetDestinationIssi()) - firstISSI
		if command, err := lip.Decode(m.GetPayload(), int(m.GetPayloadBits())); err == nil {
			if answer := r.obey(radio, command); answer != nil {
				l.answers = append(l.answers, fill(new(iwfv1.Sds), radio, answer))
			}
		}
	}
	select {
	case l.news <- struct{}{}:
	default:
	}
	return nil
}

func (r *Radios) obey(radio int, command lip.PDU) lip.PDU {
	switch p := command.(type) {
	case *lip.ImmediateRequest:
		return report(stamp{radio: radio}, lip.ReasonRequest)
	case *lip.EnableRequest:
		return &lip.EnableResponse{Flags: p.Flags}
	case *lip.ParametersRequest:
		return &lip.ParametersResponse{Flags: lip.FlagReporting, ReportType: p.ReportType}
	case *lip.AddTriggersRequest:
		earlier := r.triggers[radio].Swap(new(lip.All[lip.Trigger](p.Elements)))
		if earlier == nil {
			r.provisioned.Add(1)
		}
		return &lip.AddTriggersResponse{ReportType: p.ReportType}
	case *lip.ReportTriggersRequest:
		answer := &lip.ReportTriggersResponse{Result: lip.ResultReportComplete, Flags: lip.FlagReporting}
		if held := r.triggers[radio].Load(); held != nil {
			for _, t := range *held {
				answer.Elements = append(answer.Elements, t)
			}
		}
		return answer
	}
	return nil
}

func report(s stamp, reason lip.Reason) *lip.ShortReport {
	return &lip.ShortReport{
		Point: s.point(), Error: 1, Speed: lip.Speed(s.serial % 64), Direction: lip.Direction(s.serial % 16),
		Additional: lip.Additional{Reason: reason},
	}
}

func fill(m *iwfv1.Sds, radio int, p lip.PDU) *iwfv1.Sds {
	payload, bits, err := lip.Append(m.Payload[:0], p)
	if err != nil {
		panic(err)
	}
	m.SourceIssi, m.DestinationIssi, m.ProtocolIdentifier = uint32(firstISSI+radio), gatewayISSI, sds.ProtocolLIP
	m.Payload, m.PayloadBits = payload, uint32(bits)
	return m
}

// idle answers the gateway and keeps the radios reporting, whenever no wave does.
func (r *Radios) idle(ctx context.Context, l *link) {
	ticker := time.NewTicker(idleTick)
	defer ticker.Stop()
	for owed, last := 0.0, time.Now(); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		case <-l.news:
		}
		r.playing.Lock()
		now := time.Now()
		if away := now.Sub(last); away < time.Second { // else a wave has reported for them
			owed += float64(r.count) * away.Seconds() / Period.Seconds() / float64(max(len(*r.links.Load()), 1))
		}
		for last = now; owed >= 1 && r.room(l); owed-- {
			if radio := r.next(); r.triggers[radio].Load() != nil {
				r.add(l, stamp{radio: radio}, lip.ReasonInterval)
			}
		}
		_ = r.flush(l) // a broken stream ends ctx
		r.playing.Unlock()
	}
}

func (r *Radios) next() int {
	r.cursor = (r.cursor + stride) % r.count
	return r.cursor
}

// nextFor is next for a wave. In a routed one it keeps to the radios that l's gateway owns, if there are any.
func (r *Radios) nextFor(w Wave, l *link) int {
	owned := l.partitions.Load()
	if !w.Routed || owned == 0 {
		return r.next()
	}
	for {
		l.cursor = (l.cursor + stride) % r.count
		if owned>>iwf.PartitionOf(idmap.ISSI(firstISSI+l.cursor))&1 != 0 {
			r.cursor = l.cursor
			return l.cursor
		}
	}
}

func (r *Radios) room(l *link) bool { return len(r.frame.Messages) < maxFrame && l.credit.Load() > 0 }

func (r *Radios) add(l *link, s stamp, reason lip.Reason) {
	l.credit.Add(-1)
	r.frame.Messages = append(r.frame.Messages, fill(&r.reports[len(r.frame.Messages)], s.radio, report(s, reason)))
}

// flush sends the reports that were added, and the answers that there is credit for.
func (r *Radios) flush(l *link) error {
	l.mu.Lock()
	n := min(len(l.answers), int(l.credit.Load()))
	l.credit.Add(int64(-n))
	r.frame.Messages, r.frame.Results = append(r.frame.Messages, l.answers[:n]...), l.results
	l.answers, l.results = l.answers[n:], nil
	l.mu.Unlock()
	if len(r.frame.Messages)+len(r.frame.Results) == 0 {
		return nil
	}
	l.sent.Add(int64(len(r.frame.Messages)))
	err := l.stream.Send(&r.frame)
	r.frame.Messages = r.frame.Messages[:0]
	return err
}

// PowerOn has every radio lose its triggers and say that it was switched on, as fast as the links take that.
func (r *Radios) PowerOn() error {
	for radio := range r.triggers {
		held := r.triggers[radio].Swap(nil)
		if held != nil {
			r.provisioned.Add(-1)
		}
	}
	links := *r.links.Load()
	for frame, radio := 0, 0; radio < r.count; frame++ {
		l := links[frame%len(links)]
		r.playing.Lock()
		for ; radio < r.count && r.room(l); radio++ {
			r.add(l, stamp{radio: radio}, lip.ReasonPowerOn)
		}
		err := r.flush(l)
		r.playing.Unlock()
		if err = cmp.Or(err, l.stream.Context().Err()); err != nil {
			return err
		}
		if l.credit.Load() <= 0 {
			time.Sleep(time.Millisecond)
		}
	}
	return nil
}

// Play sends a wave, and returns how many of its periodic reports the link took.
func (r *Radios) Play(w Wave) (sent int, err error) {
	ticker, err := NewTicker(w)
	if err != nil {
		return 0, err
	}
	defer ticker.Close()
	r.playing.Lock()
	defer r.playing.Unlock()
	links, alarms := *r.links.Load(), 0
	for _, l := range links {
		l.cursor = r.cursor
	}
	for frame, now := 0, ticker.Next(); err == nil; frame++ {
		l := links[frame%len(links)]
		due, alarmsDue := w.DueBy(now, w.Rate), w.DueBy(now, w.Alarms)
		if now.After(w.End().Add(w.Grace)) {
			due = sent
		}
		for (sent < due || alarms < alarmsDue) && r.room(l) {
			if alarms < alarmsDue && (w.AlarmsFirst || sent >= due || w.dueAt(alarms, w.Alarms).Before(w.dueAt(sent, w.Rate))) {
				r.add(l, stamp{r.count + r.nextAlarm, w.mark(), alarms}, lip.ReasonEmergency)
				r.nextAlarm, alarms = (r.nextAlarm+1)%AlarmRadios, alarms+1
			} else {
				r.add(l, stamp{r.nextFor(w, l), w.mark(), sent}, lip.ReasonInterval)
				sent++
			}
		}
		err = r.flush(l)
		switch behind := sent < due || alarms < alarmsDue; {
		case behind && l.credit.Load() > 0:
			now = time.Now()
		case !behind && !now.Before(w.End()):
			return sent, err
		case l.stream.Context().Err() != nil:
			err = context.Cause(l.stream.Context())
		default:
			now = ticker.Next()
		}
	}
	return sent, err
}
