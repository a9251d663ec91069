package pei

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// step is one command of the set-up.
type step struct {
	command string
	// other is the form that some radios want instead.
	other string
	// loss says what a refusal costs, where the command does not show it.
	loss string
	// optional marks a command whose refusal costs nothing worth a warning.
	optional bool
	// refused keeps each repeat of the set-up from logging the same refusal.
	refused bool
}

// route returns the step that has a service sent to the PEI (6.14.4).
func route(layer1, layer2 int) step {
	return step{command: fmt.Sprintf("AT+CTSP=1,%d,%d", layer1, layer2), other: fmt.Sprintf("AT+CTSP=2,%d,%d", layer1, layer2)}
}

// These match an operator's commands, in upper case and without spaces.
var (
	setsErrors   = regexp.MustCompile(`\+CMEE=`)
	routesStatus = regexp.MustCompile(`\+CTSP=\d,2(,20\b|,?(;|$))`)
	selects      = regexp.MustCompile(`\+CTSDS=([\d,]+)`)
)

func normal(command string) string { return strings.ToUpper(strings.ReplaceAll(command, " ", "")) }

// setupSteps returns the set-up. The operator's commands replace the routing of SDS type 4.
// Error codes and statuses are still asked for unless they say otherwise, since a status can be an emergency.
func setupSteps(commands []string) (steps []step) {
	mentioned := func(setting *regexp.Regexp) bool {
		return slices.ContainsFunc(commands, func(c string) bool { return setting.MatchString(normal(c)) })
	}
	if len(commands) == 0 {
		steps = append(steps, step{command: "ATE0"})
	}
	if !mentioned(setsErrors) {
		steps = append(steps, step{command: "AT+CMEE=1", optional: true})
	}
	for _, c := range commands {
		steps = append(steps, step{command: c})
	}
	if len(commands) == 0 {
		steps = append(steps, route(3, sds.ProtocolLIP), route(3, sds.ProtocolLRRP), route(3, sds.ProtocolLRRPTL))
	}
	if !mentioned(routesStatus) {
		statuses := route(2, 20)
		statuses.loss = "; an emergency that is sent as a status may not be heard"
		steps = append(steps, statuses)
	}
	return append(steps, step{command: "AT+CREG=1", optional: true}, step{command: "AT+CREG?", optional: true}, step{command: "AT+CTSDS?", optional: true})
}

// selectionIn returns the selection for a radio that does not say what it is set to.
func selectionIn(commands []string) string {
	for _, c := range slices.Backward(commands) {
		if match := selects.FindStringSubmatch(normal(c)); match != nil {
			return selectionLike(match[1])
		}
	}
	return selectionLike("")
}

// selectionLike returns the command that selects SDS type 4 to an SSI, and keeps the other parameters
// of a +CTSDS. End-to-end encryption is one of them (6.14.6). They are repeated because one that is
// left out may fall back to its default (6.4.4), but for zeros at the end: the gateway never asks for clear.
func selectionLike(current string) string {
	kept := append(parameters(current), "")[2:]
	for i, p := range kept {
		if strings.Trim(p, "0123456789") != "" {
			kept[i] = ""
		}
	}
	for len(kept) > 0 && strings.Trim(kept[len(kept)-1], "0") == "" {
		kept = kept[:len(kept)-1]
	}
	return strings.Join(append([]string{"AT+CTSDS=12,0"}, kept...), ",")
}

// setUp fails only if the radio is silent: one that refuses a protocol still carries the others.
func (s *session) setUp() error {
	for i := range s.steps {
		if err := s.perform(&s.steps[i]); err != nil {
			return err
		}
		if s.steps[i].command == "ATE0" || i == 0 {
			forget(s.restarted) // what was seen up to here is dealt with by this very set-up
		}
	}
	return nil
}

func (s *session) perform(step *step) error {
	err := s.setUpWith(step.command)
	if err != nil && !errors.Is(err, sds.ErrDown) && step.other != "" {
		if otherErr := s.setUpWith(step.other); otherErr == nil {
			step.command, err = step.other, nil
		}
	}
	switch {
	case errors.Is(err, sds.ErrDown):
		return err
	case err == nil:
		step.other = ""
	case !step.refused && !step.optional:
		s.Warn("set-up refused", fmt.Errorf("%s: %w%s", step.command, err, step.loss))
	}
	step.refused = err != nil
	return nil
}

func (s *session) setUpWith(command string) error {
	if err := s.command(command); !errors.Is(err, errRegistered) {
		return err
	}
	return nil
}
