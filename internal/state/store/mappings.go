package store

import (
	"context"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// ReadMappings returns the mappings as they are now, for looking up only. It creates and
// changes nothing, so where there is no store yet there are none. A file that a gateway has open gives ErrInUse.
func ReadMappings(ctx context.Context, c Config) (*idmap.Directory, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	read := readFileMappings
	if c.isRedis() {
		read = readRedisMappings
	}
	m, err := read(ctx, c)
	if err != nil {
		return nil, err
	}
	return idmap.Open(ctx, storedMappings{image: m})
}

func readFileMappings(ctx context.Context, c Config) (m image, err error) {
	if found, err := inspectFile(ctx, c.path()); err != nil || found.absent || found.empty {
		return m, err
	}
	db, err := openBolt(c.path(), true)
	if err != nil {
		return m, err
	}
	err = db.View(func(tx *bolt.Tx) (err error) {
		m, _, err = readLog(tx, mappingLog)
		m.detach()
		return err
	})
	return m, errors.Join(err, db.Close())
}

// storedMappings lets a Directory read the mappings of an image. It is only followed.
type storedMappings struct {
	idmap.Store
	image image
}

func (s storedMappings) FollowMappings(_ context.Context, f idmap.Follower) error {
	return f.Reload(0, func(add func([]idmap.Record) error) error { return liveRecords(s.image, add) })
}
