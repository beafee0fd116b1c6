CREATE TABLE IF NOT EXISTS alerts_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    kind LowCardinality(String),
    prefix String,
    state LowCardinality(String),
    severity LowCardinality(String),
    start DateTime64(6, 'UTC'),
    raised DateTime64(6, 'UTC'),
    end Nullable(DateTime64(6, 'UTC')),
    suspects Array(UInt32),
    summary String,
    evidence Array(String),
    monitors UInt32,
    all_monitors UInt32,
    prefixes UInt32,
    weight Float64,
    sample_paths Array(String),
    sample_prefixes Array(String),
    watched Bool,
    `group` LowCardinality(String),
    description String,
    subject String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS alerts{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM alerts_rows FINAL;

CREATE TABLE IF NOT EXISTS anomalies_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    prefix String,
    signs Array(LowCardinality(String)),
    suspects Array(UInt32),
    start DateTime64(6, 'UTC'),
    end Nullable(DateTime64(6, 'UTC')),
    open Bool,
    accepted Bool,
    monitors UInt32,
    all_monitors UInt32,
    sample_paths Array(String),
    usual_prefix String,
    usual_origins Array(UInt32),
    excuse String,
    rule String,
    partial Bool,
    watched Bool
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, prefix, id)
TTL inserted + INTERVAL 90 DAY;

CREATE VIEW IF NOT EXISTS anomalies{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM anomalies_rows FINAL;
