package iwf_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const crowdSize, firstInCrowd = 120, 5000

// crowd is radios on one bearer, each watched every 30 s. Four of them have their turn in each second.
type crowd struct {
	*rig
	second int
	// triggered says whose trigger fires, and answers whether a poll is answered. lag is how long a report waits.
	triggered func(issi idmap.ISSI) bool
	answers   bool
	lag       time.Duration
}

func everyone(idmap.ISSI) bool { return true }
func nobody(idmap.ISSI) bool   { return false }

func withCrowd(t *testing.T, profile string, test func(*crowd)) {
	run(t, iwf.Config{}, func(r *rig) {
		c := &crowd{rig: r, triggered: everyone, answers: true}
		if profile == "poll" {
			c.triggered = nobody
		}
		for issi := idmap.ISSI(firstInCrowd); issi < firstInCrowd+crowdSize; issi++ {
			testenv.Value(r.directory.Create(r.t.Context(), idmap.Mapping{MCID: idOf(issi), ISSI: issi, Profile: profile}))
			r.subscribe(alice, idOf(issi), every(30))
			time.Sleep(time.Second / 4)
			c.answerPolls()
		}
		c.pass(90)
		r.lms.take()
		test(c)
	})
}

func (c *crowd) send(issi idmap.ISSI, reason iwf.Reason) {
	m := message(issi, reason, oslo)
	m.Via, m.Report.Received, m.Report.Exact = "north", time.Now().Add(-c.lag), false
	c.Receive(m)
}

// answerPolls returns the number of commands that the radios were sent.
func (c *crowd) answerPolls() int {
	commands := c.radios.take(^iwf.Ops(0))
	for _, command := range commands {
		if c.answers && command.Op == iwf.OpLocate {
			c.send(command.Target.ISSI, iwf.ReasonRequest)
		}
	}
	return len(commands)
}

func (c *crowd) takeTurn() {
	for i := range crowdSize / 30 {
		if issi := idmap.ISSI(firstInCrowd + c.second%30*crowdSize/30 + i); c.triggered(issi) {
			c.send(issi, iwf.ReasonInterval)
		}
	}
	c.second++
}

// pass lets so many seconds go by, and returns the number of commands that were sent in them.
func (c *crowd) pass(seconds int) (commands int) {
	for range seconds {
		c.takeTurn()
		time.Sleep(time.Second)
		commands += c.answerPolls()
	}
	return commands
}

// told counts the radios of which the LMS has got a position, and the news that there is none, since the last call.
func (c *crowd) told() (located, missing int) {
	seen := map[bool]map[idmap.ISSI]bool{true: {}, false: {}}
	for _, n := range c.lms.take() {
		seen[n.Report.Located][n.ISSI] = true
	}
	return len(seen[true]), len(seen[false])
}

// A large fleet's first partitions are loaded many seconds before its bearers are up.
func TestARestartWithALateBearerPollsNobody(t *testing.T) {
	withCrowd(t, "", func(c *crowd) {
		c.crash()
		c.lag = time.Millisecond
		c.send(firstInCrowd+crowdSize/2, iwf.ReasonInterval) // the last owner left it in the store
		c.triggered, c.lag = nobody, 0
		sent := c.pass(20)
		c.triggered = everyone
		sent += c.pass(120)
		located, missing := c.told()
		c.check(sent == 0 && located == crowdSize && missing == 0, "%d commands, %d radios located and %d missing", sent, located, missing)
	})
}

func TestAStalledGatewayPollsNobody(t *testing.T) {
	for name, waiting := range map[string]func(idmap.ISSI) bool{"the reports wait": everyone, "the reports are lost": nobody} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, "", func(c *crowd) {
				c.Stall(50 * time.Second)
				synctest.Wait()
				c.triggered = waiting
				for range 50 {
					c.takeTurn()
				}
				c.triggered = everyone
				sent := c.pass(30)
				located, missing := c.told()
				sent += c.pass(120)
				c.check(sent == 0 && located == crowdSize && missing == 0, "%d commands, %d radios located and %d missing", sent, located, missing)
			})
		})
	}
}

func TestAnAnswerThatWaitedOutAStallIsInTime(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.changeEngine(func(m *idmap.Mapping) { m.Profile = "poll" })
		r.subscribe(alice, engine, every(120))
		r.check(len(r.radios.take(iwf.OpLocate)) == 1, "it was not polled")
		r.Stall(3 * time.Minute)
		r.check(len(r.radios.take(iwf.OpLocate)) == 0, "it was asked again")
		r.report(2001, iwf.ReasonRequest, oslo)
		r.expect("2001 request [every-120]")
	})
}

func TestAQuietBearersRadiosAreNotPolled(t *testing.T) {
	for _, outage := range []int{20, 60, 3600} {
		withCrowd(t, "", func(c *crowd) {
			c.triggered, c.answers = nobody, false
			sent := c.pass(outage)
			if _, missing := c.told(); outage >= 60 {
				c.check(missing == crowdSize, "the LMS knows of %d radios that are not heard", missing)
			}
			c.triggered, c.answers = everyone, true
			after := c.pass(30)
			located, _ := c.told()
			after += c.pass(120)
			c.check(located == crowdSize && sent+after <= 4+outage/30, "%d commands in %d s and %d after, and %d radios located", sent, outage, after, located)
		})
	}
}

func TestAQuietBearersPollsAreNotRepeated(t *testing.T) {
	withCrowd(t, "poll", func(c *crowd) {
		normal := c.pass(90)
		c.answers = false
		sent := c.pass(60)
		c.told()
		c.answers = true
		sent += c.pass(31)
		located, _ := c.told()
		c.check(sent <= normal*11/10 && located == crowdSize, "%d commands for %d, and %d radios located", sent, normal, located)
	})
}

func TestRadiosWhoseTriggersFailAreStillPolled(t *testing.T) {
	for name, triggered := range map[string]func(idmap.ISSI) bool{"all": nobody, "a third": func(issi idmap.ISSI) bool { return issi%3 != 0 }} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, "", func(c *crowd) {
				c.triggered = triggered
				c.pass(42)
				located, missing := c.told()
				c.check(located == crowdSize && missing == 0, "%d radios located and %d missing", located, missing)
			})
		})
	}
}

func TestALaggingGatewayPollsLate(t *testing.T) {
	withCrowd(t, "", func(c *crowd) {
		c.triggered, c.lag = func(issi idmap.ISSI) bool { return issi%2 == 0 }, 900*time.Millisecond
		early, late := c.pass(90), c.pass(90)
		c.check(early == 0 && late >= crowdSize/2, "%d polls while reports may have been shed, and %d later", early, late)
	})
}
