package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/node"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// shutdownTime is less than the 30 s after which Kubernetes kills a pod.
const shutdownTime = 25 * time.Second

func newServeCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long:  "Run the gateway. SIGHUP reads the configuration again; SIGTERM drains and exits.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			defer signal.Stop(reload)
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			go tuneCollector(cmd.Context())
			stopProfiles, err := serveProfiles()
			if err != nil {
				return err
			}
			defer stopProfiles()
			ctx := cmd.Context()
			n, err := node.Start(ctx, c, version(), cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if err := tellSystemdReady(ctx); err != nil {
				cmd.PrintErrln(err)
			}
			for err == nil && ctx.Err() == nil {
				select {
				case <-reload:
					n.Reload(ctx, path)
				case err = <-n.Failed():
				case <-ctx.Done():
				}
			}
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTime)
			defer cancel()
			return errors.Join(err, n.Close(ctx))
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the configuration `FILE`; without one, the defaults")
	return cmd
}
