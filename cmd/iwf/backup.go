package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "backup FILE", Short: "Save a running gateway's store to a file, or to standard output for -", Args: cobra.ExactArgs(1)}
	return withoutJSON(remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.save(args[0], func(w io.Writer) error { return c.BackupTo(ctx, w) })
	}))
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "restore FILE", Short: "Replace all that a running gateway stores with a backup", Args: cobra.ExactArgs(1)}
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		file, err := c.open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		r, err := c.RestoreFrom(ctx, file)
		if err == nil {
			c.out.Message(r, func() { c.out.Line("restored: " + display.Holdings(r.GetTotals())) })
		}
		return err
	})
}
