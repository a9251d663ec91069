//go:build !slim

package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// What leaves PostgreSQL, and the holds that keep it there.

const (
	// holdColumns are in the order of Hold's fields.
	holdColumns = `name, users, from_time, to_time, reason, placed_by, placed_at`
	// covers is Hold.covers for a hold h and an entry e, and erases is rules.erases for the user $1 and the time $2.
	covers = `e."time" BETWEEN h.from_time AND h.to_time AND (cardinality(h.users) = 0 OR e.mc_id = ANY (h.users))`
	erases = `e.mc_id = $1 AND (e.received <= $2 OR e.late AND e."time" <= $2)`
	unheld = `NOT EXISTS (SELECT FROM iwf_history_holds h WHERE ` + covers + `)`

	// readersWait bounds the wait for transactions that can still see erased rows.
	readersWait = 30 * time.Second
	// shortWaits keeps a statement that waits for a reader from holding up the writes behind it.
	shortWaits = `SET LOCAL lock_timeout = '5s'`
)

// tidy runs a transaction in which no hold is placed or released.
func (p *postgres) tidy(ctx context.Context, do func(pgx.Tx, rules) error) error {
	if err := p.migrate(ctx); err != nil {
		return err
	}
	return p.locked(ctx, lockHolds, func(tx pgx.Tx) error {
		r, err := p.readRules(ctx, tx)
		if err != nil {
			return err
		}
		return do(tx, r)
	})
}

func (p *postgres) holds(ctx context.Context) (holds []Hold, err error) {
	err = p.tidy(ctx, func(_ pgx.Tx, r rules) error { holds = r.holds; return nil })
	return holds, err
}

func (p *postgres) place(ctx context.Context, h Hold) error {
	return p.tidy(ctx, func(tx pgx.Tx, r rules) error {
		if err := r.admitHold(h); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO iwf_history_holds (`+holdColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
			h.Name, append([]string{}, h.Users...), h.From.Truncate(time.Millisecond), h.To, h.Reason, h.PlacedBy, h.PlacedAt)
		return err
	})
}

func (p *postgres) release(ctx context.Context, name string) (h Hold, err error) {
	err = p.tidy(ctx, func(tx pgx.Tx, _ rules) (err error) {
		rows, _ := tx.Query(ctx, `DELETE FROM iwf_history_holds WHERE name = $1 RETURNING `+holdColumns, name)
		h, err = pgx.CollectOneRow(rows, pgx.RowToStructByPos[Hold])
		return err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		err = errNoHold(name)
	}
	return h, err
}

func (p *postgres) erase(ctx context.Context, name string, at int64) (erased Erased, err error) {
	if err := p.migrate(ctx); err != nil {
		return erased, err
	}
	when := time.UnixMilli(at)
	err = p.locked(ctx, lockErasures, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `INSERT INTO iwf_history_erasures AS x VALUES ($1, $2)
			ON CONFLICT (mc_id) DO UPDATE SET erased_at = greatest(x.erased_at, $2)`, name, when)
		return err
	})
	if err != nil {
		return erased, err
	}
	err = p.tidy(ctx, func(tx pgx.Tx, _ rules) error {
		err := tx.QueryRow(ctx, `
			WITH gone AS (DELETE FROM iwf_history e WHERE `+erases+` AND `+unheld+` RETURNING (e."time" AT TIME ZONE 'UTC')::date AS day),
				marked AS (UPDATE iwf_history_days SET unscrubbed = true WHERE day IN (SELECT day FROM gone))
			SELECT count(*) FROM gone`, name, when).Scan(&erased.Entries)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, `SELECT name FROM iwf_history_holds h WHERE EXISTS (SELECT FROM iwf_history e WHERE `+erases+` AND `+covers+`) ORDER BY name`, name, when)
		erased.Holds, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	if err != nil {
		return erased, err
	}
	erased.Notes = []string{"PostgreSQL's write-ahead log keeps the entries until it is reused, and so do its archives and backups"}
	return erased, p.scrub(ctx)
}

// scrub has the partitions that lost rows to an erasure written anew: a deleted row stays in its page even after VACUUM.
// An erasure marks them in its own transaction, so what one leaves undone the next finishes.
func (p *postgres) scrub(ctx context.Context) error {
	// The mark is taken off only if no other erasure has set it again meanwhile.
	rows, _ := p.pool.Query(ctx, `SELECT day - DATE '1970-01-01', xmin::text FROM iwf_history_days WHERE unscrubbed ORDER BY day`)
	marks, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		Day     day
		Version string
	}])
	if err != nil || len(marks) == 0 {
		return err
	}
	if err := p.awaitReaders(ctx); err != nil {
		return err
	}
	for _, mark := range marks {
		if _, err := p.pool.Exec(ctx, `VACUUM FULL `+mark.Day.table()); err != nil {
			return fmt.Errorf("the entries are deleted, but still in the files of %s: %w", mark.Day.table(), err)
		}
		if _, err := p.pool.Exec(ctx, `UPDATE iwf_history_days SET unscrubbed = false WHERE day = $1 AND xmin::text = $2`, mark.Day.start(), mark.Version); err != nil {
			return err
		}
	}
	return nil
}

// awaitReaders returns once no transaction can see the rows that have been deleted. VACUUM FULL would copy them until then.
func (p *postgres) awaitReaders(ctx context.Context) error {
	var now string
	if err := p.pool.QueryRow(ctx, `SELECT pg_current_xact_id()::text`).Scan(&now); err != nil {
		return err
	}
	for end := time.Now().Add(readersWait); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		var older bool
		err := p.pool.QueryRow(ctx, `
			SELECT EXISTS (SELECT FROM pg_stat_activity WHERE (datname = current_database() OR datname IS NULL)
				AND backend_type IS DISTINCT FROM 'autovacuum worker' AND age(backend_xmin) > age($1::text::xid8::xid))`, now).Scan(&older)
		if err != nil || !older {
			return err
		}
	}
	return fmt.Errorf("the entries are deleted, but still in the files: an older transaction, such as a pg_dump, has not ended in %v", readersWait)
}

func (p *postgres) sweep(ctx context.Context) error {
	err := p.tidy(ctx, func(tx pgx.Tx, r rules) error {
		_, err := tx.Exec(ctx, `
			WITH gaps AS (DELETE FROM iwf_history_gaps WHERE to_time < $1), erasures AS (DELETE FROM iwf_history_erasures WHERE erased_at < $1)
			DELETE FROM iwf_history_runs WHERE coalesce(given_up, through) < $1 AND (closed OR given_up IS NOT NULL)
				AND began < (SELECT max(began) FROM iwf_history_runs WHERE began < $1)`, r.horizon())
		return err
	})
	if err != nil {
		return err
	}
	rows, _ := p.pool.Query(ctx, `SELECT day - DATE '1970-01-01' FROM iwf_history_days ORDER BY day`)
	days, err := pgx.CollectRows(rows, pgx.RowTo[day])
	for _, d := range days {
		if d.span().oldest < cutoffOf(p.keep) {
			err = errors.Join(err, p.tidy(ctx, func(tx pgx.Tx, r rules) error { return p.sweepDay(ctx, tx, r, d) }))
		}
	}
	return err
}

// sweepDay drops a partition that has expired whole. It deletes from any other only what is overdue, as that costs far more.
func (p *postgres) sweepDay(ctx context.Context, tx pgx.Tx, r rules, d day) (err error) {
	switch s := d.span(); {
	case s.newest < r.cutoff && !r.holdsAnyOf(s):
		_, err = tx.Exec(ctx, fmt.Sprintf(`%s; DROP TABLE IF EXISTS %s; DELETE FROM iwf_history_days WHERE day = '%s'`,
			shortWaits, d.table(), d.start().Format(time.DateOnly)))
	case s.oldest < r.cutoff-graceOf(p.keep).Milliseconds():
		_, err = tx.Exec(ctx, `DELETE FROM iwf_history e WHERE e."time" BETWEEN $1 AND $2 AND `+unheld, d.start(), time.UnixMilli(min(s.newest, r.cutoff-1)))
	}
	return err
}
