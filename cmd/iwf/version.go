package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
)

// release is set with -ldflags "-X main.release=...".
var release string

// version returns the release, or else what Go recorded of the module and its commit.
func version() string {
	var built string
	if info, ok := debug.ReadBuildInfo(); ok {
		built = info.Main.Version
	}
	return cmp.Or(release, built, "(devel)")
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Show this program's version", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON object")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		out, platform := display.NewPrinter(cmd.OutOrStdout(), *asJSON), runtime.GOOS+"/"+runtime.GOARCH
		if *asJSON {
			out.Value(map[string]string{"version": version(), "go": runtime.Version(), "platform": platform})
		} else {
			out.Line(fmt.Sprintf("iwf %s %s %s", version(), runtime.Version(), platform))
		}
		return out.Flush()
	}
	return cmd
}
