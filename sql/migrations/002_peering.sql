CREATE TABLE IF NOT EXISTS sessions_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    {{template "session"}},
    version UInt64,
    time DateTime64(6, 'UTC'),
    local_as UInt32,
    state LowCardinality(String),
    since DateTime64(6, 'UTC'),
    reason String,
    baseline Bool,
    prefixes UInt64,
    last_update Nullable(DateTime64(6, 'UTC')),
    statistics Nested(name LowCardinality(String), value UInt64)
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, source, peer, view)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS sessions{{.OnCluster}} AS
SELECT * FROM sessions_rows FINAL;

CREATE TABLE IF NOT EXISTS session_log_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    time DateTime64(6, 'UTC'),
    {{template "session"}},
    version UInt64,
    state LowCardinality(String),
    reason String
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, time, source, peer, view, version)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS session_log{{.OnCluster}} AS
SELECT * FROM session_log_rows FINAL;

CREATE TABLE IF NOT EXISTS inconsistencies_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    prefix String,
    peer_as UInt32,
    method LowCardinality(String),
    reason LowCardinality(String),
    start DateTime64(6, 'UTC'),
    end Nullable(DateTime64(6, 'UTC')),
    open Bool,
    weight Float64,
    best_router LowCardinality(String),
    best_session LowCardinality(String),
    best_path String,
    worse Nested(router LowCardinality(String), session LowCardinality(String), reason LowCardinality(String), path String, med UInt32),
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS inconsistencies{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM inconsistencies_rows FINAL;

CREATE TABLE IF NOT EXISTS peer_summaries_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    peer_as UInt32,
    {{template "period"}},
    open Bool,
    prefixes UInt32,
    weight Float64,
    basis LowCardinality(String),
    shortfalls Nested(router LowCardinality(String), session LowCardinality(String), reason LowCardinality(String), prefixes UInt32),
    sample_prefixes Array(String),
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS peer_summaries{{.OnCluster}} AS
SELECT * FROM peer_summaries_rows FINAL;
