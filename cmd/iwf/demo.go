package main

import (
	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/demo"
)

func newDemoCommand() *cobra.Command {
	var o demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a gateway between simulated radios and a simulated LMS",
		Long: "Run a gateway between simulated radios and a simulated LMS, show each procedure in both directions,\n" +
			"and then keep the fleet moving for the console. It needs no set-up, and leaves no files.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			o.Version, o.Out, o.Log = version(), cmd.OutOrStdout(), cmd.ErrOrStderr()
			return demo.Run(cmd.Context(), o)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.Once, "once", false, "exit after the procedures, with a failure if one does not complete")
	flags.IntVar(&o.Radios, "radios", 24, "the size of the fleet")
	flags.StringVar(&o.Admin, "admin", "", "serve the admin API on `HOST:PORT` (default 127.0.0.1:50051, or a free port)")
	flags.StringVar(&o.HTTP, "http", "", "serve the console on `HOST:PORT` (default 127.0.0.1:8080, or a free port)")
	return cmd
}
