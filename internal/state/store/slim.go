//go:build slim

package store

import (
	"context"
	"errors"
	"log/slog"
)

var errSlim = errors.New("this iwf has no Redis client: build it without -tags slim")

func (Config) validateRedis() error                                    { return errSlim }
func openRedis(context.Context, Config, *slog.Logger) (backend, error) { return nil, errSlim }
func checkRedis(context.Context, Config) (Status, error)               { return Status{}, errSlim }
func readRedisMappings(context.Context, Config) (image, error)         { return image{}, errSlim }
