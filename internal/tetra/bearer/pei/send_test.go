package pei_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

var seldom = pei.Options{Refresh: time.Hour}

// take has the radio answer the next message with OK, under an instance.
func (s *script) take(instance string) {
	s.Helper()
	s.answer(selectSDS, "OK")
	s.answer(cmgs+data, "+CMGS: "+instance+"\r\nOK")
}

func (s *script) expectSilence(d time.Duration) {
	s.Helper()
	_ = s.line.SetReadDeadline(time.Now().Add(d))
	got := make([]byte, 64)
	if n, _ := s.line.Read(got); n > 0 {
		s.Fatalf("the radio got %q", got[:n])
	}
	_ = s.line.SetReadDeadline(time.Time{})
}

func TestDataWaitsForThePrompt(t *testing.T) {
	play(t, seldom, func(s *script) {
		s.setUp()
		for _, delay := range []time.Duration{100 * time.Millisecond, time.Second} {
			result := s.begin(false)
			s.answer(selectSDS, "OK")
			s.expect(cmgs)
			s.expectSilence(delay)
			s.print("\r\n> ")
			asked := time.Now()
			s.answer(data, "+CMGS: 0\r\nOK") // on the prompt's own line
			if err := <-result; err != nil || time.Since(asked) != 0 {
				s.Errorf("%v after %v", err, time.Since(asked))
			}
		}

		// An error in place of the prompt ends the command, so no data may follow.
		for answer, want := range map[string]error{"+CME ERROR: 34": pei.Error(34), "+CME ERROR: 30": sds.ErrDown} {
			result := s.begin(false)
			s.answer(selectSDS, "OK")
			s.answer(cmgs, answer)
			s.expectSilence(time.Minute)
			if err := <-result; !errors.Is(err, want) {
				s.Errorf("%s: got %v", answer, err)
			}
		}
		if h := s.bearer.Health(); h.Discarded != 0 {
			s.Errorf("%+v", h)
		}
	})
}

func TestARadioThatGivesNoPromptIsWaitedForOnce(t *testing.T) {
	play(t, seldom, func(s *script) {
		s.setUp()
		for _, want := range []time.Duration{300 * time.Millisecond, 0} {
			began := time.Now()
			if err := s.send("OK", "+CMGS: 0\r\nOK"); err != nil || time.Since(began) != want {
				s.Errorf("%v after %v, want %v", err, time.Since(began), want)
			}
		}
	})
}

func TestEncryptionIsLeftAsTheOperatorSetIt(t *testing.T) {
	for answer, want := range map[string]string{
		"+CTSDS: 12,0,0,0,1\r\nOK":    "AT+CTSDS=12,0,0,0,1",
		"+CTSDS: 13, 1, , 1, 1\r\nOK": "AT+CTSDS=12,0,,1,1",
		"+CTSDS: 12,0,0,0,0\r\nOK":    "AT+CTSDS=12,0",
		"+CTSDS: 12,0,;R,0,1\r\nOK":   "AT+CTSDS=12,0,,0,1",
		"+CME ERROR: 4":               "AT+CTSDS=12,0",
	} {
		play(t, seldom, func(s *script) {
			s.setUpAs("OK", answer)
			s.begin(false)
			s.expect(want + "\r\n")
		})
	}

	// A radio that does not say keeps what the operator's own set-up chose, and nothing there is given twice.
	own := []string{"at+cmee=3", "AT+CTSP=2, 2, 20", "AT+CTSDS=12,0,0,0,1"}
	play(t, pei.Options{Setup: own}, func(s *script) {
		s.agree(own...)
		s.endSetUp()
		s.begin(false)
		s.expect("AT+CTSDS=12,0,0,0,1\r\n")
	})
}

func TestAFailureAfterOKFailsTheMessage(t *testing.T) {
	for _, c := range []struct {
		name, later string
		fails       bool
		took        time.Duration
	}{
		{"sent", "+CMGS: 0,4,7", false, 3 * time.Second},
		{"failed", "+CMGS: 0,5,7", true, 3 * time.Second},
		{"failed, with no reference", "+CMGS: 0,5", true, 3 * time.Second},
		{"no layer 2 acknowledgement", "+CME ERROR: 31", true, 3 * time.Second},
		{"another instance failed", "+CMGS: 9,5,7", false, 5 * time.Second},
		{"nothing more", "", false, 5 * time.Second},
	} {
		play(t, seldom, func(s *script) {
			s.setUp()
			result := s.begin(true)
			s.take("0")
			taken := time.Now()
			time.Sleep(3 * time.Second)
			s.print(c.later + "\r\n")
			if err := <-result; (err != nil) != c.fails || errors.Is(err, sds.ErrDown) || time.Since(taken) != c.took {
				s.Errorf("%s: got %v after %v", c.name, err, time.Since(taken))
			}
			s.expectSilence(time.Minute) // to send it again is for the sender, who knows
		})
	}
}

func TestAResultInTheAnswerItselfCounts(t *testing.T) {
	play(t, seldom, func(s *script) {
		s.setUp()
		if err := s.send("OK", "+CMGS: 0,5,7\r\nOK"); err == nil {
			s.Error("a message that failed counts as sent")
		}
	})
}

func TestResultsFindTheirMessages(t *testing.T) {
	for _, c := range []struct {
		name      string
		instances []string
		urgent    bool
		later     string
		failed    []bool
	}{
		{"by instance", []string{"1", "2", "3"}, true, "+CMGS: 3,4\r\n+CMGS: 2,5\r\n+CMGS: 1,4", []bool{false, true, false}},
		{"by order", []string{"0", "0", "0"}, false, "+CMGS: 0,4\r\n+CMGS: 0,5\r\n+CMGS: 0,4", []bool{false, true, false}},
		{"an emergency takes a failure that may be its own", []string{"0", "0"}, true, "+CMGS: 0,5", []bool{true, true}},
	} {
		play(t, seldom, func(s *script) {
			s.setUp()
			s.print("+CMGS: 0,4,1\r\n") // this radio confirms, so every message waits
			var results []<-chan error
			for _, instance := range c.instances {
				results = append(results, s.begin(c.urgent))
				s.take(instance)
			}
			s.print(c.later + "\r\n")
			for i, result := range results {
				if err := <-result; (err != nil) != c.failed[i] {
					s.Errorf("%s: message %d: got %v", c.name, i, err)
				}
			}
		})
	}
}

func TestAnEmergencyThatFailsTooLateForItsSenderIsRepeated(t *testing.T) {
	play(t, seldom, func(s *script) {
		s.setUp()
		result := s.begin(true)
		for range 4 {
			s.take("0")
			time.Sleep(20 * time.Second)
			s.print("+CMGS: 0,5,7\r\n")
		}
		s.expectSilence(time.Minute)
		if err, last := <-result, s.bearer.Health().LastError; err != nil || !strings.Contains(last, "could not send") {
			s.Errorf("got %v, and the last error is %q", err, last)
		}
	})
}

func TestARadioThatIsNotRegisteredIsDown(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		expect := func(up bool, state string) {
			s.Helper()
			if h := s.bearer.Health(); s.bearer.Up() != up || h.Registration != state || !up && !strings.HasSuffix(h.LastError, state) {
				s.Errorf("want up %v and %q; got up %v and %+v", up, state, s.bearer.Up(), h)
			}
		}
		s.setUpAs("ERROR", "OK")
		expect(true, "not reported")
		s.setUpAs("+CREG: 2\r\nOK", "OK")
		expect(false, "no network")
		if err := <-s.begin(true); !errors.Is(err, sds.ErrDown) {
			s.Errorf("got %v", err)
		}
		s.setUpAs("+CME ERROR: 28", "OK") // no answer is no news
		expect(false, "no network")
		for _, c := range []struct {
			line, state string
			up          bool
		}{
			{"1,410,2621001,1", "registered", true}, {"0", "searching", false}, {"5,,2620002", "registered, visited network", true},
			{"3", "rejected", false}, {"4", "unknown", false},
		} {
			s.print("+CREG: " + c.line + "\r\n")
			expect(c.up, c.state)
		}
	})
}

func TestAMessageIsPassedOnTheMomentThatItsLineEnds(t *testing.T) {
	play(t, pei.Options{}, func(s *script) {
		s.setUp()
		s.begin(false)
		s.expect(selectSDS) // which gets no answer
		s.print("+CTSDSR: 13,2001,0,9999,0,16\r\n0000\r")
		synctest.Wait()
		if s.heard.Len() != 1 {
			s.Fatal("the emergency waits")
		}
		s.heard.Expect(s, sds.NewStatus(2001, 9999, 0))
	})
}

func TestWhatIsNotUnderstoodIsCountedAgainstItsSender(t *testing.T) {
	play(t, pei.Options{Home: sds.Network{MCC: 901, MNC: 1}}, func(s *script) {
		s.setUp()
		s.print("RING\r\n+CTGS: 1,90001\r\n1,90002\r\nNO CARRIER\r\n+CMEE: 1\r\n") // none of these is a fault
		s.print("+CTSDSR: 12,2001,0,9999,0,84\r\n0A10\r\n")
		s.print("+CTSDSR: 11,2002,0,9999,0,64\r\n0A10CD94A2A30927\r\n") // SDS type 3 has no protocol identifier
		s.print("+CTSDSR: 13,2003,0,9999,0,8\r\n00\r\n")
		s.print("+CTSDSR: 12,26200012004,1,9999,0,84\r\n0A10\r\n")
		s.print("+CTSDSR: 12,2005,0,9999,0" + shortLIP)
		s.heard.Expect(s, bearertest.Report(2005))
		if got := s.heard.NotUnderstood(); len(got) != 4 || got[0] != 2001 || got[1] != 2002 || got[2] != 2003 || got[3] != 0 {
			s.Errorf("got %v", got)
		}
	})
}
