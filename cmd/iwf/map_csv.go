package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

func newMapImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Add or change mappings from a CSV file: all of them, or none", Args: cobra.ExactArgs(1),
		Long: `Add or change mappings from a CSV file, or from standard input for "-": all of them, or none.

The header names the columns: mc_id and issi, and any of profile, home, name, talker
and address. What the file does not mention stays as it is.`,
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "check every row, and change nothing")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		file, err := c.open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		data, err := mapcsv.Load(file)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		result, err := c.ImportCSV(ctx, data, *dryRun, c.notes.Line)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], c.Explain(err))
		}
		c.out.Imported(result)
		for _, row := range result.GetErrors() {
			c.notes.Line(fmt.Sprintf("%s: line %d: %s", args[0], row.GetLine(), row.GetMessage()))
		}
		if bad := len(result.GetErrors()); bad > 0 {
			return fmt.Errorf("nothing was imported; bad rows: %d", bad)
		}
		return nil
	})
}

func newMapExportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "export [FILE]", Short: "Write the single mappings as CSV", Args: cobra.MaximumNArgs(1)}
	remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.save(append(args, "-")[0], func(w io.Writer) error { return c.ExportCSV(ctx, w) })
	})
	return withoutJSON(cmd)
}
