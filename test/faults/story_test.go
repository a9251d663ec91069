package faults

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A story runs from this long before a violation to this long after.
const storyBefore, storyAfter = 15 * time.Second, 45 * time.Second

const noRadio = -1

// subject is what a violation or a line is about. With neither a radio nor a user, it concerns all.
type subject struct {
	radio int
	user  string
	at    time.Duration
}

func ofRadio(radio int, at time.Duration) subject  { return subject{radio, "", at} }
func ofUser(user string, at time.Duration) subject { return subject{noRadio, user, at} }
func ofAll(at time.Duration) subject               { return ofUser("", at) }

func (d delivery) subject() subject { return subject{d.radio, d.user, d.at} }

// line is one thing that happened.
type line struct {
	subject
	text string
}

func (h *history) lines() []line {
	lines := slices.Clone(h.faults)
	add := func(s subject, text string) { lines = append(lines, line{s, text}) }
	for user := range h.radios {
		for _, c := range h.subscriptions[user] {
			add(ofUser(user, c.begun), fmt.Sprintf("%s subscription %q, acknowledged: %v after %v", user, c.value, c.acknowledged, c.ended-c.begun))
		}
		for _, c := range h.radios[user] {
			add(subject{c.value, user, c.begun}, fmt.Sprintf("%s radio %d, acknowledged: %v after %v", user, c.value, c.acknowledged, c.ended-c.begun))
		}
	}
	for at, f := range h.fixes {
		add(ofRadio(at.radio, f.at), fmt.Sprintf("%+v, emergency: %v, at the fallback: %v", at, f.emergency, h.fellBack(at)))
	}
	for _, d := range h.deliveries {
		add(d.subject(), fmt.Sprintf("%+v delivered as %s to %s for %q, emergency: %v", d.place, d.user, d.watcher, d.triggers, d.emergency))
	}
	for _, d := range h.denials {
		for _, user := range d.users {
			add(ofUser(user, d.begun), fmt.Sprintf("%s denied from %v to %v", user, d.inForce, d.lifted))
		}
	}
	for _, e := range h.register {
		add(subject{e.radio, e.user, e.began}, fmt.Sprintf("registered %+v", e))
	}
	slices.SortFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })
	return lines
}

func text(lines []line) string {
	var b strings.Builder
	for _, l := range lines {
		fmt.Fprintf(&b, "%09.3f %s\n", l.at.Seconds(), l.text)
	}
	return b.String()
}

// dump has a line for each thing that happened, which starts with its time in seconds.
func (h *history) dump() string { return text(h.lines()) }

// story is the part of the dump that may explain a violation: the faults of that time,
// and what happened to its radio and to whoever had that radio.
func (h *history) story(of subject) string {
	from, to := of.at-storyBefore, of.at+storyAfter
	return text(slices.DeleteFunc(h.lines(), func(l line) bool {
		switch {
		case l.at < from || l.at > to:
			return true
		case l.subject == ofAll(l.at), l.radio != noRadio && l.radio == of.radio:
			return false
		}
		return l.user == "" || l.user != of.user && !slices.Contains(possible(h.radios[l.user], from, to), of.radio)
	}))
}
