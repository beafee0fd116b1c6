CREATE TABLE IF NOT EXISTS outages_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    agent LowCardinality(String),
    target String,
    prefix String,
    start DateTime64(6, 'UTC'),
    end Nullable(DateTime64(6, 'UTC')),
    open Bool,
    extent LowCardinality(String),
    direction LowCardinality(String),
    blamed_as UInt32,
    link Array(UInt32),
    traceroute_as UInt32,
    failing_path Array(UInt32),
    working_path Array(UInt32),
    probes UInt32,
    evidence Array(String),
    undetermined Array(String),
    plan String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS outages{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM outages_rows FINAL;

CREATE TABLE IF NOT EXISTS repairs_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    time DateTime64(6, 'UTC'),
    action LowCardinality(String),
    outage String,
    prefix String,
    poisoned_as UInt32,
    path Array(UInt32),
    providers Array(UInt32),
    cut_off Array(UInt32),
    approved_by String,
    until Nullable(DateTime64(6, 'UTC')),
    feeds UInt32,
    convergence Float64,
    reason String
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, id, time, action)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS repairs{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM repairs_rows FINAL;
