package pei_test

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	selectSDS = "AT+CTSDS=12,0\r\n"
	cmgs      = "AT+CMGS=2001,17\r\n"
	// data has 5 digits for 17 bits (6.3).
	data     = "0A448\x1a"
	shortLIP = ",84\r\n0A10CD94A2A30927FFE810\r\n"
)

// script plays the radio by hand, in simulated time.
type script struct {
	*testing.T
	bearer *pei.Bearer
	heard  *bearertest.Receiver
	lines  chan net.Conn
	line   net.Conn
}

func play(t *testing.T, o pei.Options, steps func(*script)) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{T: t, lines: make(chan net.Conn, 16)}
		o.ISSI, o.Open = bearertest.Gateway, func(context.Context) (io.ReadWriteCloser, error) {
			ours, theirs := net.Pipe()
			s.lines <- ours
			return theirs, nil
		}
		s.bearer = pei.New(o, quiet)
		s.heard, _ = bearertest.Start(t, s.bearer)
		s.line = <-s.lines
		steps(s)
	})
}

func (s *script) print(text string) {
	s.Helper()
	if _, err := io.WriteString(s.line, text); err != nil {
		s.Fatal(err)
	}
	synctest.Wait()
}

// expect reads what the gateway writes, in one piece or in several.
func (s *script) expect(command string) {
	s.Helper()
	got := make([]byte, len(command))
	if n, err := io.ReadFull(s.line, got); err != nil || string(got) != command {
		s.Fatalf("the radio got %q, %v; want %q", got[:n], err, command)
	}
}

func (s *script) answer(command, answer string) {
	s.Helper()
	s.expect(command)
	s.print(answer + "\r\n")
}

func (s *script) agree(commands ...string) {
	s.Helper()
	for _, command := range commands {
		s.answer(command+"\r\n", "OK")
	}
}

func (s *script) setUp() {
	s.Helper()
	s.setUpAs("+CREG: 1\r\nOK", "OK")
}

// setUpAs is setUp with the answers to its two questions.
func (s *script) setUpAs(registration, selection string) {
	s.Helper()
	s.agree("ATE0", "AT+CMEE=1", "AT+CTSP=1,3,10", "AT+CTSP=1,3,3", "AT+CTSP=1,3,131", "AT+CTSP=1,2,20", "AT+CREG=1")
	s.answer("AT+CREG?\r\n", registration)
	s.answer("AT+CTSDS?\r\n", selection)
}

// endSetUp answers the commands that end every set-up.
func (s *script) endSetUp() {
	s.Helper()
	s.agree("AT+CREG=1", "AT+CREG?", "AT+CTSDS?")
}

// begin starts to send a request, and returns where its result will be.
func (s *script) begin(urgent bool) <-chan error {
	m, result := bearertest.Request(2001), make(chan error, 1)
	m.Urgent = urgent
	go func() { result <- s.bearer.Send(s.Context(), m) }()
	return result
}

// send has the radio answer one message, and returns what the sender is told.
func (s *script) send(afterSelect, afterData string) error {
	s.Helper()
	result := s.begin(false)
	s.answer(selectSDS, afterSelect)
	s.answer(cmgs+data, afterData)
	return <-result
}

func TestRefusalsDuringSetUp(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		s.answer("ATE0\r\n", "ATE0\r\r\nOK")
		s.agree("AT+CMEE=1")
		s.answer("AT+CTSP=1,3,10\r\n", "+CME ERROR: 38")
		s.answer("AT+CTSP=1,3,3\r\n", "+CME ERROR: 3")
		s.answer("AT+CTSP=2,3,3\r\n", "OK")
		s.answer("AT+CTSP=1,3,131\r\n", "+CME ERROR: 4")
		s.answer("AT+CTSP=2,3,131\r\n", "ERROR")
		s.agree("AT+CTSP=1,2,20")
		s.endSetUp()
		const want = "set-up refused: AT+CTSP=1,3,131: the radio answered error 4 (not supported)"
		if h := s.bearer.Health(); !s.bearer.Up() || h.LastError != want || h.Discarded != 0 {
			s.Errorf("up %v, %+v", s.bearer.Up(), h)
		}
		s.agree("ATE0", "AT+CMEE=1")
		s.answer("AT+CTSP=1,3,10\r\n", "+CME ERROR: 3") // it worked once, so no other form is tried
		s.answer("AT+CTSP=2,3,3\r\n", "OK")
	})
}

func TestTheOperatorsSetUpIsRepeatedAndAtOnceAfterABanner(t *testing.T) {
	play(t, pei.Options{Setup: []string{"AT+CTSP=2,3,10"}, Refresh: time.Minute}, func(s *script) {
		setUp := func() {
			s.agree("AT+CMEE=1", "AT+CTSP=2,3,10", "AT+CTSP=1,2,20")
			s.endSetUp()
		}
		setUp()
		began := time.Now()
		setUp()
		s.print("READY\r\n")
		setUp()
		if took := time.Since(began); took < time.Minute || took > time.Minute+time.Second {
			s.Errorf("took %v", took)
		}
	})
}

func TestErrorsBelongToTheirOwnMessage(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		s.setUp()
		for _, c := range []struct {
			name, afterSelect, afterData string
			want                         error
		}{
			{"an error after the OK", "OK", "+CMGS: 0\r\nOK\r\n+CME ERROR: 31", nil},
			{"a late error during the next selection", "+CME ERROR: 42\r\nOK", "+CMGS: 0\r\nOK", nil},
			{"a late error during the next data", "OK", "+CME ERROR: 42\r\n+CMGS: 0,5,7\r\n+CMGS: 0\r\nOK", nil},
			{"its own error", "OK", "+CME ERROR: 42", sds.ErrBusy},
			{"a late error, then its own", "OK", "+CME ERROR: 42\r\n+CME ERROR: 35", pei.Error(35)},
			{"a report inside the answer", "OK", "+CMGS: 0\r\n+CTSDSR: 12,2002,0,9999,0" + shortLIP + "OK", nil},
			{"no answer", "OK", "", sds.ErrDown},
		} {
			if err := s.send(c.afterSelect, c.afterData); !errors.Is(err, c.want) {
				s.Errorf("%s: got %v, want %v", c.name, err, c.want)
			}
		}
		s.heard.Expect(s, bearertest.Report(2002))
		if s.bearer.Up() {
			s.Error("up, though the radio does not answer")
		}
	})
}

func TestAMessageThatTheRadioWasTooBusyForAfterAllIsSentOnceMore(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		const takenThenBusy = "+CMGS: 0\r\nOK\r\n+CME ERROR: 42"
		s.setUp()
		if err := s.send("OK", takenThenBusy); err != nil {
			s.Fatal(err)
		}
		s.answer(selectSDS, "OK")
		s.answer(cmgs+data, takenThenBusy)
		s.setUp() // and not a third time
	})
}

func TestOnlyTheHomeNetworkIsHeard(t *testing.T) {
	const home, away = "9010001", "2620001"
	headers := []string{
		home + "00002001,1,9999,0", // nothing has told the home network yet
		home + "00002002,1," + home + "00009999,1",
		away + "00002003,1," + home + "00009999,1",
		away + "00002004,1," + away + "00000077,1", // to a foreign group
		away + "00002005,1,9999,0",
		home + "00002006,1,9999,0",
		"2007,0,9999,0",
		",,9999,0",
	}
	for _, c := range []struct {
		home sds.Network
		want []int
	}{
		{sds.Network{}, []int{2002, 2006, 2007}},
		{sds.Network{MCC: 901, MNC: 1}, []int{2001, 2002, 2006, 2007}},
		{sds.Network{MCC: 901, MNC: 2}, []int{2007}},
	} {
		play(t, pei.Options{Home: c.home}, func(s *script) {
			s.setUp()
			for _, h := range headers {
				s.print("+CTSDSR: 12," + h + shortLIP)
			}
			for _, want := range c.want {
				if got := s.heard.Next(s).From; int(got) != want {
					s.Errorf("home %v: heard %d, want %d", c.home, got, want)
				}
			}
			if n := int(s.bearer.Health().Discarded); s.heard.Len() != 0 || n != len(headers)-len(c.want) {
				s.Errorf("home %v: %d more heard, %d discarded", c.home, s.heard.Len(), n)
			}
		})
	}
}

func TestAPortStaysOpenWhileReportsComeAndIsReopenedWhenSilent(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		closed := make(chan time.Time)
		go func() {
			_, _ = io.Copy(io.Discard, s.line)
			closed <- time.Now()
		}()
		for range 10 {
			time.Sleep(10 * time.Second)
			s.print("+CTSDSR: 12,2001,0,9999,0" + shortLIP)
			s.heard.Expect(s, bearertest.Report(2001))
		}
		last := time.Now()
		if after := (<-closed).Sub(last); after < 15*time.Second || after > 17*time.Second {
			s.Errorf("closed %v after the last report", after)
		}
		s.line = <-s.lines
		s.setUp()
	})
}

func TestAPeerThatDoesNotReadIsReconnected(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		s.line = <-s.lines
		if got := s.bearer.Health().LastError; got != "the radio's end does not read" {
			s.Errorf("last error: %q", got)
		}
		s.setUp()
	})
}

func TestLongAndEndlessLines(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		s.setUp()
		s.print("+CTSDSR: 12,2001,0,9999,0,84\r\n" + strings.Repeat("0A", 2000) + "\r\n+CTSDSR: 12,2002,0,9999,0" + shortLIP)
		s.heard.Expect(s, bearertest.Report(2002))
		if n, err := io.WriteString(s.line, strings.Repeat("A", 1<<20)); err == nil || n > 128<<10 {
			s.Errorf("it took %d characters of one line: %v", n, err)
		}
		s.line = <-s.lines
		s.setUp()
	})
}

func TestARadioThatRestartsInSilenceIsSetUpAgain(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		radio := network.NewPEI(bearertest.NewFleet(), network.PEIOptions{ISSI: bearertest.Gateway})
		bearertest.Go(s, func(ctx context.Context) { radio.ServeStream(ctx, s.line) })
		time.Sleep(time.Second)

		radio.Restart()
		radio.Uplink(bearertest.Report(2001)) // lost, as the radio is not set up
		time.Sleep(pei.DefaultRefresh)
		radio.Uplink(bearertest.Report(2002))
		s.heard.Expect(s, bearertest.Report(2002))

		// The echo of a command gives a restart away sooner.
		radio.Restart()
		if err := s.bearer.Send(s.Context(), bearertest.Request(2003)); err != nil {
			s.Fatal(err)
		}
		synctest.Wait()
		radio.Uplink(bearertest.Report(2003))
		s.heard.Expect(s, bearertest.Report(2003))
		if h := s.bearer.Health(); h.Connections != 1 || h.Discarded != 0 {
			s.Errorf("%+v", h)
		}
	})
}
