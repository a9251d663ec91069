package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "explain [MC_ID_OR_ISSI]", Short: "Say which rule decides a request, or what a new file would revoke", Args: cobra.MaximumNArgs(1),
		Long: `With a target, say which rule of the running gateway decides each action by a peer and a requester,
and which limit on tracking holds now: a rule's hours or duration, or the radio's own switch.
With --config too, say what that file would decide. With --config alone, list the subscriptions that
it would end. Nothing is changed, and the file's secrets are not read.`,
		Example: "  iwf policy explain 2001 --peer lms --requester sip:dispatcher@mc.example.org\n  iwf policy explain --config new.yaml",
	}
	request := new(iwfv1.ExplainPolicyRequest)
	cmd.Flags().StringVar(&request.Peer, "peer", "", "the way in: a peer's `NAME`, or operator, tetra or talker")
	cmd.Flags().StringVar(&request.Requester, "requester", "", "who asks: a SIP URI, a user's name or an ISSI")
	cmd.Flags().StringVar(&request.User, "target", "", "about whom, in place of the argument")
	path := cmd.Flags().String("config", "", "a new configuration `FILE`")
	remote(cmd, func(ctx context.Context, c invocation, args []string) (err error) {
		if len(args) > 0 && request.User != "" {
			return errors.New("give the target once")
		}
		request.User += strings.Join(args, "")
		var next *config.Config
		if *path != "" {
			if next, err = config.Read(*path); err != nil {
				return err
			}
		}
		switch {
		case request.User != "" && request.Peer != "":
			return c.explainRequest(ctx, request, next)
		case next != nil && request.User+request.Peer+request.Requester == "":
			return c.explainRevocations(ctx, next)
		}
		return errors.New("give a target and --peer, or --config alone (see --help)")
	})
	return commandGroup("policy", "See what the policy allows", cmd)
}

func (c invocation) explainRequest(ctx context.Context, request *iwfv1.ExplainPolicyRequest, next *config.Config) error {
	now, err := c.ExplainPolicy(ctx, request)
	if err != nil {
		return err
	}
	var then []*iwfv1.Decision
	if next != nil {
		users, err := c.users(ctx)
		if err != nil {
			return err
		}
		next.Policy = next.Policy.WithUsers(users)
		target, err := users.Resolve(now.GetMcId())
		if err != nil {
			return err
		}
		for _, action := range admin.Actions {
			decision := decideBy(next, iwf.Watcher{Sink: request.GetPeer(), ID: now.GetRequester()}, action, target)
			admin.Limit(decision, limitBy(next, decision, now.GetTrackingOff()))
			then = append(then, decision)
		}
	}
	c.out.Decisions(now, then)
	return nil
}

func (c invocation) explainRevocations(ctx context.Context, next *config.Config) error {
	request := &iwfv1.ListSubscriptionsRequest{PageSize: listPage}
	users, err := c.users(ctx)
	if err != nil {
		return err
	}
	next.Policy = next.Policy.WithUsers(users)
	all, revoked := 0, 0
	for {
		page, err := c.ListSubscriptions(ctx, request)
		if err != nil {
			return err
		}
		subscriptions, err := c.byMember(ctx, page.GetSubscriptions())
		if err != nil {
			return err
		}
		for _, s := range subscriptions {
			w := iwf.Watcher{Sink: s.GetWatcher().GetSink(), ID: s.GetWatcher().GetId()}
			target, _ := users.ByID(s.GetMcId())
			target.MCID, target.ISSI = s.GetMcId(), idmap.ISSI(s.GetIssi())
			decision := decideBy(next, w, iwf.ActionTrack, target)
			// One whose user has no mapping is not being served, and is judged when it has one again.
			if !decision.GetAllowed() && s.GetIssi() != 0 {
				c.out.Revocation(s, decision, revoked == 0)
				revoked++
			}
			all++
		}
		if err := c.out.Flush(); err != nil {
			return err
		}
		request.PageToken = page.GetNextPageToken()
		if request.PageToken == "" {
			c.notes.Line(fmt.Sprintf("the file would stop %d of %d subscriptions", revoked, all))
			return nil
		}
	}
}

// limitBy returns the limit on tracking that a gateway with that configuration would put on a decision now.
// How much of a duration is used up is known only under the rules in force.
func limitBy(c *config.Config, d *iwfv1.Decision, trackingOff bool) error {
	switch {
	case d.GetAction() == string(iwf.ActionHistory):
		return nil
	case trackingOff && len(c.TETRA.Radio.TrackingOffStatuses) > 0:
		return errors.New("the radio has turned tracking off")
	case d.Rule == nil:
		return nil
	}
	return c.Policy[d.GetRule()].Withholds(time.Now())
}

// decideBy returns what a gateway with that configuration would decide.
func decideBy(c *config.Config, w iwf.Watcher, action iwf.Action, m idmap.Mapping) *iwfv1.Decision {
	decision := admin.Decide(c.Policy, w, action, m)
	if why := c.Bars(w, action, m.Home); why != "" && (decision.GetAllowed() || !slices.Contains(c.Sinks(), w.Sink)) {
		return &iwfv1.Decision{Action: string(action), Allowed: new(false), Why: why}
	}
	return decision
}
