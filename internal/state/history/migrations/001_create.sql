-- One partition for each day in UTC, which the gateway makes and drops.
CREATE TABLE iwf_history (
    "time" timestamptz NOT NULL,
    received timestamptz NOT NULL,
    -- Orders the entries of one millisecond as they came.
    serial bigint NOT NULL,
    latitude float8,
    longitude float8,
    uncertainty_m float8,
    altitude_uncertainty_m float8,
    altitude_m float8,
    speed_kmh float8,
    heading_deg float8,
    climb_kmh float8,
    issi integer NOT NULL,
    status integer,
    -- The numbers of iwf.Reason and iwf.Cause.
    reason smallint NOT NULL,
    cause smallint NOT NULL,
    time_exact boolean NOT NULL,
    time_unknown boolean NOT NULL,
    late boolean NOT NULL,
    emergency boolean NOT NULL,
    doubtful boolean NOT NULL,
    from_mc boolean NOT NULL,
    -- The ISSI, for the emergency of a radio that had no mapping.
    mc_id text COLLATE "C" NOT NULL
) PARTITION BY RANGE ("time");

ALTER TABLE iwf_history ALTER latitude SET STATISTICS 0, ALTER longitude SET STATISTICS 0;
CREATE INDEX iwf_history_by_user ON iwf_history (mc_id, "time");
CREATE INDEX iwf_history_by_time ON iwf_history ("time");

-- The partitions. One is unscrubbed from an erasure until its file has been written anew.
CREATE TABLE iwf_history_days (
    day date PRIMARY KEY,
    unscrubbed boolean NOT NULL DEFAULT false
);

CREATE TABLE iwf_history_holds (
    name text COLLATE "C" PRIMARY KEY,
    -- None is everyone.
    users text[] NOT NULL,
    from_time timestamptz NOT NULL,
    to_time timestamptz NOT NULL,
    reason text NOT NULL,
    placed_by text NOT NULL,
    placed_at timestamptz NOT NULL
);

CREATE TABLE iwf_history_erasures (
    mc_id text PRIMARY KEY,
    erased_at timestamptz NOT NULL
);

CREATE TABLE iwf_history_gaps (
    from_time timestamptz NOT NULL,
    to_time timestamptz NOT NULL,
    cause text NOT NULL,
    lost bigint NOT NULL
);

-- One row for each process that has recorded, with the number of its last batch.
CREATE TABLE iwf_history_runs (
    id text PRIMARY KEY,
    node text NOT NULL,
    began timestamptz NOT NULL,
    through timestamptz NOT NULL,
    batch bigint NOT NULL,
    closed boolean NOT NULL,
    given_up timestamptz
);
