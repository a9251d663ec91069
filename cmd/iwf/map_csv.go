package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

// mapImport is one run of the command.
type mapImport struct {
	invocation
	path, sheet              string
	dryRun, sync, force, yes bool
	file                     *mapcsv.File
}

func newMapImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Add or change mappings from a CSV or .xlsx file: all of them, or none", Args: cobra.ExactArgs(1),
		Long: `Add or change mappings from a CSV or .xlsx file, or from standard input for "-": all of them, or none.

The header names the columns: mc_id and issi, and any of profile, home, name, talker, address,
mcdata_id and mcvideo_id. What the file does not mention stays as it is.

With --sync the file is the whole list: single mappings that it lacks are removed in the same step.
What would change is shown first, and on a terminal you are asked before anything is removed.`,
	}
	var run mapImport
	cmd.Flags().BoolVar(&run.dryRun, "dry-run", false, "check every row, and change nothing")
	cmd.Flags().StringVar(&run.sheet, "sheet", "", "the workbook's sheet to read, by `NAME`; by default the first with a header")
	cmd.Flags().BoolVar(&run.sync, "sync", false, "also remove the single mappings that the file lacks")
	cmd.Flags().BoolVar(&run.force, "force", false, "let --sync remove more than a tenth of them")
	cmd.Flags().BoolVar(&run.yes, "yes", false, "let --sync go ahead without asking")
	return remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		run.invocation, run.path = c, args[0]
		if !run.sync && (run.force || run.yes) {
			return errors.New("--force and --yes go with --sync")
		}
		if err := run.read(ctx); err != nil {
			return err
		}
		if run.sync {
			return run.synchronise(ctx)
		}
		result, err := run.send(ctx, run.dryRun, nil)
		if err == nil {
			c.out.Imported(result)
		}
		return err
	})
}

func (m *mapImport) read(ctx context.Context) error {
	in, err := m.open(m.path)
	if err != nil {
		return err
	}
	defer in.Close()
	data, err := mapcsv.Load(in)
	if err == nil {
		m.file, err = m.ReadList(ctx, data, m.sheet, m.notes.Line)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", m.path, m.Explain(err))
	}
	return nil
}

// send imports the file. If it has bad rows, it shows them and fails.
func (m *mapImport) send(ctx context.Context, dryRun bool, sync *iwfv1.Sync) (*iwfv1.ImportMappingsResponse, error) {
	result, err := m.ImportList(ctx, m.file, dryRun, sync, m.notes.Line)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.path, m.Explain(err))
	}
	if len(result.GetErrors()) == 0 {
		return result, nil
	}
	m.out.Imported(result)
	for _, row := range result.GetErrors() {
		m.notes.Line(fmt.Sprintf("%s: line %d: %s", m.path, row.GetLine(), row.GetMessage()))
	}
	return nil, fmt.Errorf("nothing was imported; bad rows: %d", len(result.GetErrors()))
}

// synchronise shows what would be done, and then removes those leavers or none.
func (m *mapImport) synchronise(ctx context.Context) error {
	plan, err := m.send(ctx, true, &iwfv1.Sync{Force: m.force})
	if err != nil {
		return err
	}
	leavers := plan.GetLeavers()
	if leavers == nil {
		return errors.New("nothing was imported: the gateway is of a release that has no --sync")
	}
	m.out.SyncPlan(plan, m.dryRun)
	count := len(leavers.GetMappings())
	switch err := m.out.Flush(); {
	case err != nil:
		return err
	case leavers.GetTooMany() && !m.force:
		return fmt.Errorf("nothing was imported: it would remove %d of %d mappings, which is more than a tenth. "+
			"If the file is the whole list, add --force", count, leavers.GetTotal())
	case m.dryRun:
		return nil
	}
	if count > 0 && !m.yes && m.path != "-" && isTerminal(m.cmd.InOrStdin()) {
		fmt.Fprintf(m.cmd.ErrOrStderr(), "Remove %d of %d mappings? [y/N] ", count, leavers.GetTotal())
		agreed := readYes(ctx, m.cmd.InOrStdin())
		if !agreed {
			return errors.New("nothing was imported")
		}
	}
	result, err := m.send(ctx, false, &iwfv1.Sync{Force: m.force, Etag: leavers.GetEtag()})
	if err == nil {
		m.out.Imported(result)
	}
	return err
}

// isTerminal takes any device but the null one for a terminal.
func isTerminal(in io.Reader) bool {
	file, isFile := in.(*os.File)
	if !isFile {
		return false
	}
	info, err := file.Stat()
	null, errNull := os.Stat(os.DevNull)
	return err == nil && errNull == nil && info.Mode()&os.ModeCharDevice != 0 && !os.SameFile(info, null)
}

// readYes takes an interrupt for a no.
func readYes(ctx context.Context, in io.Reader) bool {
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(in).ReadString('\n') // no answer is a no
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case word := <-answer:
		return word == "y" || word == "yes"
	case <-ctx.Done():
		return false
	}
}

func newMapExportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "export [FILE]", Short: "Write the single mappings as CSV", Args: cobra.MaximumNArgs(1)}
	remote(cmd, func(ctx context.Context, c invocation, args []string) error {
		return c.save(append(args, "-")[0], func(w io.Writer) error { return c.ExportCSV(ctx, w) })
	})
	return withoutJSON(cmd)
}
