package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/decode"
)

func newDecodeCommand() *cobra.Command {
	var o decode.Options
	formats := []string{string(decode.LIP), string(decode.LRRP), string(decode.SDS)}
	cmd := &cobra.Command{
		Use:   "decode lip|lrrp|sds [HEX...]",
		Short: "Show what a PDU says",
		Long: `Show what a PDU says, field by field.

lip and lrrp take a bare PDU. sds takes SDS user data, protocol identifier first.
Without HEX, standard input is read, a PDU a line; sds also reads a raw PEI log.
A bad PDU is shown as an error, the rest are still read, and the exit status is 1.`,
		Example: `  iwf decode sds 0A00972842564542FFE81
  iwf decode lip 4580 --bits 9
  iwf decode sds --profile simple-location 038092138228DFFBB7FF0
  iwf decode sds --json < pei.log`,
		ValidArgs: formats,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 || !slices.Contains(formats, args[0]) {
				return fmt.Errorf("the first argument of decode must be one of %v", formats)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			o.Format = decode.Format(args[0])
			// A read of standard input cannot be interrupted, so a signal must not wait for it.
			done := make(chan error, 1)
			go func() { done <- decode.Run(cmd.OutOrStdout(), cmd.InOrStdin(), args[1:], o) }()
			select {
			case err := <-done:
				return err
			case <-cmd.Context().Done():
				return context.Cause(cmd.Context())
			}
		},
	}
	cmd.Flags().IntVar(&o.Bits, "bits", 0, "length of each PDU given as hex, with the protocol identifier for sds (default: all its digits)")
	cmd.Flags().BoolVar(&o.JSON, "json", false, "print one JSON object a line")
	cmd.Flags().StringVar(&o.Profile, "profile", "", "read sds as the radios of the built-in profile `NAME` mean it")
	return cmd
}
