//go:build !slim

package history

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// migrations are run in order of name, each once. A released one is never changed.
//
//go:embed migrations/*.sql
var migrations embed.FS

const connectTimeout = 5 * time.Second

// advisoryLock is one of those by which nodes take turns. It lasts as long as its transaction.
type advisoryLock int64

const (
	// lockSchema is for migrations and new partitions.
	lockSchema advisoryLock = 0x6977_6668_0000 + iota
	// lockErasures is shared by writes, so that each one sees an erasure or is seen by it.
	lockErasures
	// lockHolds is for changing the holds, and for removing what they do not cover.
	lockHolds
)

// poolConfig's error never repeats the URL, which may hold a password.
func poolConfig(c Config) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(c.Store)
	if err != nil {
		text := err.Error()
		return nil, errors.New("its URL cannot be used: " + text[strings.LastIndex(text, "`: ")+len("`: "):])
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	config.MaxConns = searches + 3
	// A node that is frozen in a write must not hold up an erasure, and all other nodes behind that.
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `SET idle_in_transaction_session_timeout = '30s'`)
		return err
	}
	config.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) (err error) {
		if !c.Password.IsZero() {
			conn.Password, err = c.Password.Value()
		}
		return err
	}
	return config, nil
}

// openPostgres makes no connection.
func openPostgres(ctx context.Context, c Config) (*postgres, error) {
	config, err := poolConfig(c)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	return &postgres{pool: pool, keep: c.Keep, run: rand.Text()}, err
}

func checkPostgres(ctx context.Context, c Config) error {
	p, err := openPostgres(ctx, c)
	if err != nil {
		return err
	}
	defer p.pool.Close()
	var mayCreate, readOnly bool
	err = p.pool.QueryRow(ctx, `SELECT coalesce(has_schema_privilege(current_schema(), 'CREATE'), false), current_setting('transaction_read_only')::boolean`).
		Scan(&mayCreate, &readOnly)
	switch {
	case err != nil:
		return err
	case readOnly:
		return errors.New("the database is read-only")
	case !mayCreate:
		return errors.New("the user may not create tables, and each day needs one: make it the owner of the database, or of a schema")
	}
	return pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) error {
		_, err := missingMigrations(ctx, tx)
		return err
	})
}

func missingMigrations(ctx context.Context, tx pgx.Tx) ([]string, error) {
	names, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return nil, err
	}
	var begun bool
	if err := tx.QueryRow(ctx, `SELECT to_regclass('iwf_history_migrations') IS NOT NULL`).Scan(&begun); err != nil || !begun {
		return names, err
	}
	var version int
	if err := tx.QueryRow(ctx, `SELECT count(*) FROM iwf_history_migrations`).Scan(&version); err != nil {
		return nil, err
	}
	if version > len(names) {
		return nil, fmt.Errorf("its tables have version %d, and this iwf knows version %d: use a newer iwf", version, len(names))
	}
	return names[version:], nil
}

func (p *postgres) migrate(ctx context.Context) error {
	if p.migrated.Load() {
		return nil
	}
	err := p.locked(ctx, lockSchema, func(tx pgx.Tx) error {
		missing, err := missingMigrations(ctx, tx)
		for _, name := range missing {
			if err == nil {
				err = runMigration(ctx, tx, name)
			}
		}
		return err
	})
	p.migrated.Store(err == nil)
	return err
}

func runMigration(ctx context.Context, tx pgx.Tx, name string) error {
	script, err := migrations.ReadFile(name)
	if err != nil {
		return err
	}
	const table = `CREATE TABLE IF NOT EXISTS iwf_history_migrations (name text PRIMARY KEY, run_at timestamptz NOT NULL DEFAULT now());`
	if _, err := tx.Exec(ctx, table+string(script)); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	_, err = tx.Exec(ctx, `INSERT INTO iwf_history_migrations (name) VALUES ($1)`, name)
	return err
}

// locked runs a transaction that has a lock to itself.
func (p *postgres) locked(ctx context.Context, lock advisoryLock, do func(pgx.Tx) error) error {
	return pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(lock)); err != nil {
			return err
		}
		return do(tx)
	})
}

// day is one in UTC, counted from 1970.
type day int64

const dayLength = 24 * time.Hour

func dayOf(t time.Time) day { return day(t.Truncate(dayLength).Unix() / int64(dayLength/time.Second)) }

func (d day) start() time.Time { return time.Unix(int64(d)*int64(dayLength/time.Second), 0).UTC() }
func (d day) span() span       { return span{d.start().UnixMilli(), (d + 1).start().UnixMilli() - 1} }
func (d day) table() string    { return "iwf_history_" + d.start().Format("20060102") }

// addDay makes a partition, unless there is one. Attaching it waits for no reader, such as pg_dump.
// It gets no statistics of positions, as those are samples that an erasure would not reach.
func (p *postgres) addDay(ctx context.Context, d day) error {
	return p.locked(ctx, lockSchema, func(tx pgx.Tx) error {
		added, err := tx.Exec(ctx, `INSERT INTO iwf_history_days (day) VALUES ($1) ON CONFLICT DO NOTHING`, d.start())
		if err != nil || added.RowsAffected() == 0 {
			return err
		}
		_, err = tx.Exec(ctx, fmt.Sprintf(`
			CREATE TABLE %[1]s (LIKE iwf_history);
			ALTER TABLE %[1]s ALTER latitude SET STATISTICS 0, ALTER longitude SET STATISTICS 0;
			ALTER TABLE iwf_history ATTACH PARTITION %[1]s FOR VALUES FROM ('%[2]s') TO ('%[3]s')`,
			d.table(), d.start().Format(time.RFC3339), (d+1).start().Format(time.RFC3339)))
		return err
	})
}
