package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "backup FILE", Short: "Save a running gateway's store to a file, or to standard output for -", Args: cobra.ExactArgs(1)}
	return withoutJSON(remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.save(args[0], func(w io.Writer) error { return c.BackupTo(ctx, w) })
	}))
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Replace all that a gateway stores with a backup", Args: cobra.ExactArgs(1),
		Long: `Replace all that a running gateway stores with a backup. With --config, no gateway need run:
the backup goes straight into the store that the configuration names. Run that as the gateway's user.`,
	}
	configFile := cmd.Flags().String("config", "", "write to the store that this `FILE` names, and to no gateway")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		file, err := c.open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		var r *iwfv1.RestoreResponse
		if cmd.Flags().Changed("config") {
			r, err = restoreOffline(ctx, *configFile, file)
		} else {
			r, err = c.RestoreFrom(ctx, file)
		}
		if err == nil {
			c.out.Message(r, func() { c.out.Line("restored: " + display.Holdings(r.GetTotals())) })
		}
		return err
	})
}

// restoreOffline is for a gateway that cannot start, or must not start empty.
func restoreOffline(ctx context.Context, configFile string, backup io.Reader) (*iwfv1.RestoreResponse, error) {
	c, err := config.Load(configFile)
	if err != nil {
		return nil, err
	}
	summary, err := store.RestoreInto(ctx, c.StoreConfig(), backup)
	if errors.Is(err, store.ErrInUse) {
		return nil, fmt.Errorf("%w. To restore through the running gateway, leave out --config", err)
	} else if err != nil {
		return nil, err
	}
	return &iwfv1.RestoreResponse{Totals: &iwfv1.Totals{
		Mappings: uint32(summary.Mappings - summary.Ranges), Ranges: uint32(summary.Ranges), Subscriptions: uint32(summary.Subscriptions),
	}}, nil
}
