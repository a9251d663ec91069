package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
)

// checkTime is how long each connection is given.
const checkTime = 10 * time.Second

// finding is one line of a check.
type finding struct {
	What   string `json:"what"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail,omitempty"`
}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check [FILE]", Short: "Check a configuration file, and try its ports, store, peers and bearers", Args: cobra.MaximumNArgs(1),
		Long: `Check a configuration file and the secrets and certificates that it names, then try
its ports, store, peers and bearers. It stores nothing and sends no SDS.

A PEI port or a Brew account may take only one client, so the bearers are left alone
while the admin port is in use. For a gateway that runs elsewhere, give --offline.`,
	}
	path := cmd.Flags().String("config", "", "the `FILE` to check")
	offline := cmd.Flags().Bool("offline", false, "try no connection")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object a line")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file := cmp.Or(strings.Join(args, ""), *path)
		c, err := config.Load(file)
		if err != nil {
			return err
		}
		findings := []finding{{"configuration", true, withWarnings(cmp.Or(file, "no file: the defaults"), c.Warnings()...)}}
		if !*offline {
			findings = append(findings, tryConnections(cmd.Context(), c)...)
		}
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
		if err := out.Flush(); err != nil || failed == nil {
			return err
		}
		return fmt.Errorf("the check failed: %s", strings.Join(failed, "; "))
	}
	return cmd
}

func withWarnings(detail string, warnings ...string) string {
	return strings.Join(append([]string{detail}, warnings...), "; warning: ")
}

func tryConnections(ctx context.Context, c *config.Config) (findings []finding) {
	try := func(what string, connect func(context.Context) (detail string, err error)) {
		ctx, cancel := context.WithTimeout(ctx, checkTime)
		defer cancel()
		detail, err := connect(ctx)
		if err != nil {
			detail = err.Error()
		}
		findings = append(findings, finding{what, err == nil, detail})
	}
	running := false
	for _, port := range [][2]string{{"admin", c.Admin.Listen}, {"http", c.HTTP.Listen}} {
		try(port[0]+" port", func(ctx context.Context) (string, error) {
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
	try("store", func(ctx context.Context) (string, error) {
		s, err := store.Check(ctx, c.StoreConfig())
		return withWarnings(s.Location, s.Warnings...), err
	})
	for _, peer := range sipmc.Check(ctx, c.MC) {
		findings = append(findings, finding{"peer " + peer.Name, peer.Up, cmp.Or(peer.LastError, peer.Address)})
	}
	for i, name := range c.TETRA.Network.Names() {
		try("bearer "+name, func(ctx context.Context) (string, error) {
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
