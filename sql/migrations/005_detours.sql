CREATE TABLE IF NOT EXISTS detours_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    target String,
    prefix String,
    start DateTime64(6, 'UTC'),
    end Nullable(DateTime64(6, 'UTC')),
    open Bool,
    verdict LowCardinality(String),
    method LowCardinality(String),
    suspects Array(UInt32),
    upstarts Array(UInt32),
    moved UInt32,
    arriving UInt32,
    vantages UInt32,
    paths_before Array(String),
    paths_after Array(String),
    anomaly String,
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS detours{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM detours_rows FINAL;
