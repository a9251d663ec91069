package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
)

// How long each connection is given. The store is read whole, and a SIP transaction may take 32 s.
const (
	checkTime      = 10 * time.Second
	storeCheckTime = time.Minute
	peerCheckTime  = 40 * time.Second
)

// finding is one line of a check.
type finding struct {
	What   string `json:"what"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail,omitempty"`
}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check [FILE]", Short: "Check a configuration file and its policy, and try its ports, store, peers and bearers", Args: cobra.MaximumNArgs(1),
		Long: `Check a configuration file and the secrets and certificates that it names, and that each
name in its policy is somebody's. Then try its ports, store, peers and bearers, each peer as
its mode would use it. It stores nothing, locates nobody and sends no SDS.

A PEI port or a Brew account may take only one client, so the bearers are left alone
while the admin port is in use. For a gateway that runs elsewhere, give --offline.`,
	}
	path := cmd.Flags().String("config", "", "the `FILE` to check")
	offline := cmd.Flags().Bool("offline", false, "try no connection")
	forReload := cmd.Flags().Bool("for-reload", false, "like --offline, but a policy entry that names nobody only warns, as it does in a reload")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object a line")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file := cmp.Or(strings.Join(args, ""), *path)
		c, err := config.Load(file)
		if err != nil {
			return err
		}
		findings := []finding{{"configuration", true, withWarnings(cmp.Or(file, "no file: the defaults"), c.Warnings()...)}}
		*offline = *offline || *forReload
		findings = append(findings, checkPolicy(cmd.Context(), c, *offline, *forReload)...)
		findings = append(findings, checkConsole(cmd.Context(), c, *offline)...)
		if !*offline {
			findings = append(findings, tryConnections(cmd.Context(), c)...)
		}
		findings = append(findings, checkFeeds(cmd.Context(), c, *offline)...)
		out := display.NewPrinter(cmd.OutOrStdout(), *asJSON)
		var failed []string
		for _, f := range findings {
			verdict := "ok"
			if !f.OK {
				verdict, failed = "FAILED", append(failed, f.What+": "+display.Text(f.Detail))
			}
			if *asJSON {
				out.Value(f)
			} else {
				out.Row(verdict, f.What, f.Detail)
			}
		}
		if err := out.Flush(); err != nil {
			return err
		}
		if failed == nil {
			return nil
		}
		return fmt.Errorf("the check failed: %s", strings.Join(failed, "; "))
	}
	return cmd
}

func withWarnings(detail string, warnings ...string) string {
	return strings.Join(append([]string{detail}, warnings...), "; warning: ")
}

func tryConnections(ctx context.Context, c *config.Config) (findings []finding) {
	try := func(what string, limit time.Duration, connect func(context.Context) (detail string, err error)) {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		detail, err := connect(ctx)
		if err != nil {
			detail = err.Error()
		}
		findings = append(findings, finding{what, err == nil, detail})
	}
	running := false
	for _, port := range [][2]string{{"admin", c.Admin.Listen}, {"http", c.HTTP.Listen}} {
		try(port[0]+" port", checkTime, func(ctx context.Context) (string, error) {
			l, err := new(net.ListenConfig).Listen(ctx, "tcp", port[1])
			switch {
			case err == nil:
				return port[1], l.Close()
			case errors.Is(err, syscall.EADDRINUSE) && (running || port[0] == "admin"):
				running = true
				return withWarnings(port[1], "in use, presumably by the running gateway"), nil
			}
			return "", err
		})
	}
	try("store", storeCheckTime, func(ctx context.Context) (string, error) {
		s, err := store.Check(ctx, c.StoreConfig())
		return withWarnings(s.Location, s.Warnings...), err
	})
	if c.Backups.Folder != "" {
		try("backups", checkTime, func(context.Context) (string, error) { return c.Backups.Folder, c.Backups.Check() })
	}
	if c.History.Keep != 0 {
		try("history", checkTime, func(ctx context.Context) (string, error) { return c.History.Location(), history.Check(ctx, c.History) })
	}
	findings = append(findings, checkJournal(c))
	findings = append(findings, checkPeers(ctx, c)...)
	for i, name := range c.TETRA.Network.Names() {
		try("bearer "+name, checkTime, func(ctx context.Context) (string, error) {
			b, detail := c.TETRA.Network.Bearers[i], "connected"
			if b.Type == "udp" || b.Type == "link" {
				detail = "settings only: it has no other end to try"
			} else if running {
				return "not tried, as that could cut off the running gateway: see iwf status", nil
			}
			return detail, bearer.Check(ctx, b)
		})
	}
	return findings
}

// checkJournal fails only for a folder that the file names: the default may not be the one where the gateway runs.
func checkJournal(c *config.Config) finding {
	folder, _ := c.Journal()
	file, err := os.CreateTemp(folder, ".iwf-check-*")
	if err == nil {
		err = cmp.Or(file.Close(), os.Remove(file.Name()))
	}
	switch {
	case err == nil:
		return finding{"journal", true, folder}
	case c.Emergencies.Journal == "":
		return finding{"journal", true, withWarnings(folder, c.WithoutJournal(err))}
	}
	return finding{"journal", false, c.WithoutJournal(err)}
}

func checkPeers(ctx context.Context, c *config.Config) (findings []finding) {
	ctx, cancel := context.WithTimeout(ctx, peerCheckTime)
	defer cancel()
	for _, peer := range mc.Check(ctx, c.MC) {
		detail := peer.Address + ", mode " + peer.Mode
		if !peer.Up {
			detail = c.Explain("mc", errors.New(peer.LastError)).Error()
		}
		findings = append(findings, finding{"peer " + peer.Name, peer.Up, detail})
	}
	return findings
}
