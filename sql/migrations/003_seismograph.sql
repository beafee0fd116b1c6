CREATE TABLE IF NOT EXISTS impact_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    minute DateTime('UTC') CODEC(Delta, ZSTD(1)),
    impact Float64,
    level Float64,
    direction Nested(counter LowCardinality(String), deviation Float64),
    learning Bool
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, minute)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS impact{{.OnCluster}} AS
SELECT * FROM impact_rows FINAL;

CREATE TABLE IF NOT EXISTS session_impact_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    minute DateTime('UTC') CODEC(Delta, ZSTD(1)),
    {{template "session"}},
    impact Float64,
    level Float64,
    direction Nested(counter LowCardinality(String), deviation Float64),
    learning Bool
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, minute, source, peer, view)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS session_impact{{.OnCluster}} AS
SELECT * FROM session_impact_rows FINAL;

CREATE TABLE IF NOT EXISTS quakes_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    {{template "period"}},
    open Bool,
    magnitude Float64,
    impact Float64,
    peak_level Float64,
    nature LowCardinality(String),
    local Bool,
    provisional Bool,
    dominant_direction Nested(counter LowCardinality(String), deviation Float64),
    peak_direction Nested(counter LowCardinality(String), deviation Float64),
    counters Nested(counter LowCardinality(String), count UInt64, normal Float64),
    ases Nested(asn UInt32, share Float64, normal Float64),
    prefixes Nested(prefix String, updates UInt64, normal_limit Float64),
    sessions Nested(source LowCardinality(String), peer LowCardinality(String), view LowCardinality(String), peer_as UInt32, share Float64),
    incidents Array(String),
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS quakes{{.OnCluster}} AS
SELECT * FROM quakes_rows FINAL;
