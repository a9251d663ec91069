package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/display"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

// invocation is one run of a command that talks to a gateway.
type invocation struct {
	*client.Client
	cmd *cobra.Command
	// out is standard output, and notes standard error.
	out, notes *display.Printer
}

type remoteFunc func(ctx context.Context, c invocation, args []string) error

// remote gives cmd the flags that find a gateway, and has it run with a client.
func remote(cmd *cobra.Command, run remoteFunc) *cobra.Command {
	var o client.Options
	flags := cmd.Flags()
	flags.SortFlags = false
	asJSON := flags.Bool("json", false, "print one JSON object a line")
	flags.StringVar(&o.Address, "admin", cmp.Or(os.Getenv("IWF_ADMIN"), config.DefaultAdmin), "the gateway's admin API, as `HOST:PORT` (IWF_ADMIN)")
	flags.StringVar(&o.TokenFile, "token-file", os.Getenv("IWF_TOKEN_FILE"), "the `FILE` with your token (IWF_TOKEN_FILE; or the token in IWF_TOKEN)")
	flags.BoolVar(&o.TLS, "tls", os.Getenv("IWF_TLS") == "true", "use TLS with the system's authorities (IWF_TLS=true)")
	flags.StringVar(&o.Files.CA, "ca", os.Getenv("IWF_CA"), "use TLS with the authorities in `FILE` (IWF_CA)")
	flags.StringVar(&o.Files.Cert, "cert", os.Getenv("IWF_CERT"), "the `FILE` with your certificate (IWF_CERT)")
	flags.StringVar(&o.Files.Key, "key", os.Getenv("IWF_KEY"), "the `FILE` with its key (IWF_KEY)")
	flags.BoolVar(&o.AllowPlaintext, "allow-plaintext", false, "send a token beyond this machine without TLS")
	if count := cmd.Args; count != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if count(cmd, args) != nil {
				return fmt.Errorf("usage: %s (see --help)", cmd.UseLine())
			}
			return nil
		}
	}
	addCompletions(cmd, &o)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		gateway, err := client.New(o)
		if err != nil {
			return err
		}
		defer gateway.Close()
		c := invocation{gateway, cmd, display.NewPrinter(cmd.OutOrStdout(), *asJSON), display.NewPrinter(cmd.ErrOrStderr(), false)}
		if err := cmp.Or(gateway.Explain(run(cmd.Context(), c, args)), c.out.Flush()); err != nil {
			return errors.New(display.Text(err.Error()))
		}
		return nil
	}
	return cmd
}

// commandGroup returns a command that only holds others. Left to itself, cobra
// answers an unknown one with help and success.
func commandGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(commands...)
	return cmd
}

// open opens a file, or standard input for "-".
func (c invocation) open(path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(c.cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

// save writes a file that only its owner can read, or standard output for "-".
// The file appears whole or not at all, so a failure leaves an earlier one as it was.
func (c invocation) save(path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(c.cmd.OutOrStdout())
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New(path + " is not a regular file: give - for standard output")
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := cmp.Or(write(file), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// withoutJSON is for a command whose output is a file of its own format.
func withoutJSON(cmd *cobra.Command) *cobra.Command {
	flag := cmd.Flags().Lookup("json")
	flag.Hidden = true
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if flag.Changed {
			return errors.New(cmd.Name() + " has no --json")
		}
		return nil
	}
	return cmd
}
