//go:build slim

package history

import (
	"context"
	"errors"
)

var errSlim = errors.New("this iwf has no PostgreSQL client: build it without -tags slim")

func openPostgres(context.Context, Config) (store, error) { return nil, errSlim }
func checkPostgres(context.Context, Config) error         { return errSlim }
