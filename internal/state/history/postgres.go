//go:build !slim

package history

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// fetchRows is how many rows a query reads before it asks whether it has enough.
const fetchRows = 5000

// postgres is the store that nodes share.
type postgres struct {
	pool *pgxpool.Pool
	keep time.Duration
	// run tells this process's batches from all others.
	run      string
	migrated atomic.Bool
	// days are partitions that are known to exist. Only write uses it.
	days []day
}

func (p *postgres) close() error {
	p.pool.Close()
	return nil
}

// row is an entry as the table has it.
type row struct {
	time, received                                    time.Time
	serial                                            int64
	latitude, longitude                               pgtype.Float8
	measures                                          [6]pgtype.Float8
	issi                                              int32
	status                                            pgtype.Int4
	reason, cause                                     int16
	exact, undated, late, emergency, doubtful, fromMC bool
	name                                              string
}

var columns = []string{
	"time", "received", "serial", "latitude", "longitude", "uncertainty_m", "altitude_uncertainty_m", "altitude_m", "speed_kmh", "heading_deg",
	"climb_kmh", "issi", "status", "reason", "cause", "time_exact", "time_unknown", "late", "emergency", "doubtful", "from_mc", "mc_id",
}

// fields are in the order of columns.
func (r *row) fields() []any {
	m := &r.measures
	return []any{
		&r.time, &r.received, &r.serial, &r.latitude, &r.longitude, &m[0], &m[1], &m[2], &m[3], &m[4],
		&m[5], &r.issi, &r.status, &r.reason, &r.cause, &r.exact, &r.undated, &r.late, &r.emergency, &r.doubtful, &r.fromMC, &r.name,
	}
}

func rowOf(e *entry, serial int64) row {
	f, point := e.flags, e.point()
	r := row{
		time: time.UnixMilli(e.time), received: time.UnixMilli(e.received), serial: serial, name: e.name,
		latitude: pgtype.Float8{Float64: point.Lat, Valid: f.has(located)}, longitude: pgtype.Float8{Float64: point.Lon, Valid: f.has(located)},
		issi: int32(e.issi), status: pgtype.Int4{Int32: int32(e.status), Valid: f.has(hasStatus)}, reason: int16(e.reason), cause: int16(e.cause),
		exact: f.has(exact), undated: f.has(undated), late: f.has(late), emergency: f.has(emergency), doubtful: f.has(doubtful), fromMC: f.has(fromMC),
	}
	for i, v := range e.measures {
		r.measures[i] = pgtype.Float8{Float64: float64(v) / perUnit, Valid: f.has(hasMeasure << i)}
	}
	return r
}

func (r *row) record() record {
	e := iwf.Entry{Target: r.name, ISSI: idmap.ISSI(r.issi), Report: iwf.Report{
		Time: r.time, Received: r.received, Reason: iwf.Reason(r.reason), Cause: iwf.Cause(r.cause), Status: uint16(r.status.Int32), HasStatus: r.status.Valid,
		Located: r.latitude.Valid, Exact: r.exact, History: r.late, Emergency: r.emergency, Doubtful: r.doubtful,
	}}
	e.Report.Position.Point = geo.Point{Lat: r.latitude.Float64, Lon: r.longitude.Float64}
	for i, m := range measuresOf(&e.Report.Position) {
		*m = geo.Maybe(r.measures[i].Float64, r.measures[i].Valid)
	}
	packed := pack(&e).record
	packed.flags |= undated.when(r.undated) | fromMC.when(r.fromMC)
	return packed
}

func (p *postgres) readRules(ctx context.Context, tx pgx.Tx) (r rules, err error) {
	r = rules{erased: map[string]int64{}, cutoff: cutoffOf(p.keep)}
	rows, _ := tx.Query(ctx, `SELECT `+holdColumns+` FROM iwf_history_holds ORDER BY name`) // the rows have its error
	if r.holds, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Hold]); err != nil {
		return r, err
	}
	var name string
	var at time.Time
	rows, _ = tx.Query(ctx, `SELECT mc_id, erased_at FROM iwf_history_erasures`)
	_, err = pgx.ForEachRow(rows, []any{&name, &at}, func() error { r.erased[name] = at.UnixMilli(); return nil })
	return r, err
}

func (p *postgres) write(ctx context.Context, b *batch) error {
	err := p.migrate(ctx)
	if err == nil {
		err = pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) error { return p.writeIn(ctx, tx, b) })
	}
	if err != nil { // the database may have been replaced, or a partition dropped
		p.days = nil
		p.migrated.Store(false)
	}
	return err
}

func (p *postgres) writeIn(ctx context.Context, tx pgx.Tx, b *batch) error {
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock_shared($1)`, int64(lockErasures)); err != nil {
		return err
	}
	moved, err := tx.Exec(ctx, `
		INSERT INTO iwf_history_runs AS r (id, node, began, through, batch, closed) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (id) DO UPDATE SET through = $4, batch = $5, closed = $6, given_up = NULL WHERE r.batch < $5`,
		p.run, b.run.Node, b.run.Began, b.run.Through, b.number, b.run.Closed)
	if err != nil || moved.RowsAffected() == 0 { // it was committed, and only the answer was lost
		return err
	}
	// A node that is not gone after all undoes this with its next write.
	_, err = tx.Exec(ctx, `
		UPDATE iwf_history_runs SET given_up = CASE WHEN node = $1 AND through <= $2 THEN $2 ELSE $3 END
		WHERE id IN (SELECT id FROM iwf_history_runs WHERE NOT closed AND given_up IS NULL AND id <> $4
			AND (through < $5 OR node = $1 AND through <= $2) FOR UPDATE SKIP LOCKED)`,
		b.run.Node, b.run.Began, time.Now(), p.run, time.Now().Add(-goneAfter))
	for _, g := range b.gaps {
		if err == nil {
			_, err = tx.Exec(ctx, `INSERT INTO iwf_history_gaps VALUES ($1, $2, $3, $4)`, g.From, g.To, g.Cause, g.Lost)
		}
	}
	if err != nil || len(b.entries) == 0 {
		return err
	}
	return p.copyEntries(ctx, tx, b)
}

func (p *postgres) copyEntries(ctx context.Context, tx pgx.Tx, b *batch) error {
	rules, err := p.readRules(ctx, tx)
	if err != nil {
		return err
	}
	kept := make([]int, 0, len(b.entries))
	for i := range b.entries {
		e := &b.entries[i]
		if !rules.keeps(e.name, &e.record) {
			continue
		}
		kept = append(kept, i)
		if d := dayOf(time.UnixMilli(e.time)); !slices.Contains(p.days, d) {
			if err := p.addDay(ctx, d); err != nil {
				return err
			}
			p.days = slices.Insert(p.days[:min(len(p.days), 7)], 0, d)
		}
	}
	// No entry is recorded in under a nanosecond, so these rise from batch to batch and from run to run.
	first := b.run.Through.UnixNano() - int64(len(b.entries))
	var r row
	fields := r.fields()
	_, err = tx.CopyFrom(ctx, pgx.Identifier{"iwf_history"}, columns, pgx.CopyFromSlice(len(kept), func(i int) ([]any, error) {
		r = rowOf(&b.entries[kept[i]], first+int64(kept[i]))
		return fields, nil
	}))
	return err
}

func (p *postgres) find(ctx context.Context, s *search) error {
	if err := p.migrate(ctx); err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) (err error) {
		if s.rules, err = p.readRules(ctx, tx); err != nil {
			return err
		}
		if err := readGaps(ctx, tx, s); err != nil {
			return err
		}
		return readEntries(ctx, tx, s)
	})
}

func readGaps(ctx context.Context, tx pgx.Tx, s *search) error {
	rows, _ := tx.Query(ctx, `SELECT from_time, to_time, cause, lost FROM iwf_history_gaps`)
	gaps, err := pgx.CollectRows(rows, pgx.RowToStructByPos[iwf.Gap])
	if err != nil {
		return err
	}
	var r run
	var givenUp pgtype.Timestamptz
	rows, _ = tx.Query(ctx, `SELECT node, began, through, closed, given_up FROM iwf_history_runs ORDER BY began`)
	_, err = pgx.ForEachRow(rows, []any{&r.Node, &r.Began, &r.Through, &r.Closed, &givenUp}, func() error {
		r.GivenUp = givenUp.Time
		s.runs = append(s.runs, r)
		return nil
	})
	s.gaps = slices.Concat(s.gaps, gaps, gapsBetween(s.runs, true, time.Now()))
	return err
}

// statementOf narrows a search as far as SQL can. The search itself decides.
func statementOf(s *search) (sql string, args pgx.NamedArgs) {
	conditions := []string{"true"}
	where := func(applies bool, condition string) {
		if applies {
			conditions = append(conditions, condition)
		}
	}
	where(s.name != "", `mc_id = @name`)
	where(!s.From.IsZero(), `"time" >= @from`)
	where(!s.To.IsZero(), `"time" <= @to`)
	where(s.Located, `latitude IS NOT NULL`)
	where(s.Area != nil, fmt.Sprintf(`abs(latitude - @latitude) * %d <= @radius::float8 + coalesce(uncertainty_m, 0)`, metresPerDegree))
	sql = `SELECT "` + strings.Join(columns, `", "`) + `" FROM iwf_history WHERE ` + strings.Join(conditions, " AND ") + ` ORDER BY "time"`
	if s.Latest {
		sql += " DESC"
	}
	return sql, pgx.NamedArgs{"name": s.name, "from": s.From.Truncate(time.Millisecond), "to": s.To, "latitude": s.latitude, "radius": s.radius}
}

func readEntries(ctx context.Context, tx pgx.Tx, s *search) error {
	sql, args := statementOf(s)
	if _, err := tx.Exec(ctx, `DECLARE entries NO SCROLL CURSOR FOR `+sql, args); err != nil {
		return err
	}
	var r row
	for {
		rows, _ := tx.Query(ctx, fmt.Sprintf(`FETCH %d FROM entries`, fetchRows), pgx.QueryExecModeDescribeExec)
		fetched, err := pgx.ForEachRow(rows, r.fields(), func() error {
			if e := r.record(); s.picks(&e) {
				s.offer(r.name, &e, r.serial)
			}
			return nil
		})
		if len(s.found) > s.Limit {
			s.trim()
		}
		if err != nil || fetched.RowsAffected() < fetchRows || !s.window.has(r.time.UnixMilli()) {
			return err
		}
	}
}
