// Command iwf is the location gateway between MCPTT systems and TETRA networks,
// its command line, and its simulator.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := newRootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "iwf:", err)
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "iwf",
		Short:         "The location gateway between MCPTT systems and TETRA networks",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(newDemoCommand(), newServeCommand(), newDecodeCommand())
	root.AddCommand(newMapCommand(), newGroupCommand(), newLocateCommand(), newPositionsCommand(), newSubscriptionsCommand(), newRadioCommand(), newTraceCommand())
	root.AddCommand(newEmergenciesCommand(), newPolicyCommand())
	root.AddCommand(newHistoryCommand(), newEraseCommand())
	root.AddCommand(newStatusCommand(), newCheckCommand(), newBackupCommand(), newRestoreCommand(), newVersionCommand())
	root.AddCommand(newSimCommand())
	return root
}
