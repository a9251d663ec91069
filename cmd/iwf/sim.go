package main

import "github.com/spf13/cobra"

func newSimCommand() *cobra.Command {
	sim := &cobra.Command{
		Use:   "sim",
		Short: "Simulate one side of the gateway, for trials and integration",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	sim.AddCommand(newSimRadiosCommand(), newSimLMSCommand())
	return sim
}
