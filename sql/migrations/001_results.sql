CREATE TABLE IF NOT EXISTS schema_versions{{.OnCluster}} (
    version UInt32,
    name String,
    applied DateTime('UTC') DEFAULT now()
) ENGINE = {{.Replacing}}
ORDER BY version;

CREATE TABLE IF NOT EXISTS events_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    prefix String,
    {{template "period"}},
    category LowCardinality(String),
    transition LowCardinality(String),
    partial Bool,
    estimated Bool,
    continued Bool,
    covered Bool,
    updates UInt32,
    routers UInt32,
    origin_as UInt32,
    med_changes UInt32,
    moves UInt32,
    path_changes UInt32,
    streak_events UInt32,
    changes Nested({{template "move"}}, transient Bool),
    links_left Nested(near UInt32, far UInt32),
    links_taken Nested(near UInt32, far UInt32)
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, start, prefix)
TTL inserted + INTERVAL 90 DAY;

CREATE VIEW IF NOT EXISTS events{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM events_rows FINAL;

CREATE TABLE IF NOT EXISTS clusters_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    {{template "period"}},
    category LowCardinality(String),
    transition LowCardinality(String),
    kind LowCardinality(String),
    events UInt32,
    updates UInt64,
    prefixes UInt32,
    weight Float64,
    basis LowCardinality(String),
    significant Bool,
    partial Bool,
    estimated Bool,
    table_transfer Bool,
    provisional Bool,
    superseded_by String,
    causes Nested({{template "move"}}, share Float64),
    links_left Nested(near UInt32, far UInt32, share Float64),
    links_taken Nested(near UInt32, far UInt32, share Float64),
    sample_prefixes Array(String),
    incidents Array(String),
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS clusters{{.OnCluster}} AS
SELECT * FROM clusters_rows FINAL WHERE superseded_by = '';

CREATE TABLE IF NOT EXISTS incidents_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    {{template "period"}},
    category LowCardinality(String),
    kind LowCardinality(String),
    prefixes UInt32,
    weight Float64,
    basis LowCardinality(String),
    significant Bool,
    partial Bool,
    estimated Bool,
    open Bool,
    recovered Nullable(DateTime64(6, 'UTC')),
    repeats UInt32,
    clusters UInt32,
    updates UInt64,
    {{template "router"}},
    neighbour LowCardinality(String),
    neighbour_as UInt32,
    link_near UInt32,
    link_far UInt32,
    origin_as UInt32,
    causes Nested({{template "move"}}, share Float64),
    sample_prefixes Array(String),
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS incidents{{.OnCluster}} AS
SELECT * FROM incidents_rows FINAL;

CREATE TABLE IF NOT EXISTS flaps_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    id String,
    version UInt32,
    prefix String,
    kind LowCardinality(String),
    {{template "period"}},
    events UInt32,
    updates UInt64,
    cause LowCardinality(String),
    origin_as UInt32,
    {{template "router"}},
    neighbour LowCardinality(String),
    neighbour_as UInt32,
    open Bool,
    summary String
) ENGINE = {{.Replacing "version"}}
PARTITION BY dataset
ORDER BY (dataset, id)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS flaps{{.OnCluster}} AS
SELECT *, {{template "addresses"}}
FROM flaps_rows FINAL;

CREATE TABLE IF NOT EXISTS bins_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    minute DateTime('UTC') CODEC(Delta, ZSTD(1)),
    {{template "session"}},
    updates UInt64,
    announcements UInt64,
    withdrawals UInt64,
    aa_diff UInt64,
    aa_dup1 UInt64,
    aa_dup2 UInt64,
    aw UInt64,
    ww_dup UInt64,
    wa_dup UInt64,
    wa_diff UInt64,
    table_transfer Bool
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, minute, source, peer, view)
TTL inserted + INTERVAL 400 DAY;

CREATE VIEW IF NOT EXISTS bins{{.OnCluster}} AS
SELECT * FROM bins_rows FINAL;

CREATE TABLE IF NOT EXISTS updates_rows{{.OnCluster}} (
    {{template "bookkeeping"}},
    time DateTime64(6, 'UTC') CODEC(Delta, ZSTD(1)),
    {{template "session"}},
    prefix String,
    action LowCardinality(String),
    path_id UInt32,
    ordinal UInt32,
    path String,
    path_ases Array(UInt32) ALIAS arrayMap(n -> toUInt32(n), extractAll(path, '[0-9]+')),
    origin_as UInt32,
    origin LowCardinality(String),
    next_hop LowCardinality(String),
    med Nullable(UInt32),
    local_pref Nullable(UInt32),
    community_list String,
    communities Array(String) ALIAS splitByWhitespace(community_list)
) ENGINE = {{.Replacing}}
PARTITION BY dataset
ORDER BY (dataset, toStartOfHour(time), prefix, time, source, peer, view, ordinal, action, path_id)
TTL inserted + INTERVAL 30 DAY;

CREATE VIEW IF NOT EXISTS updates{{.OnCluster}} AS
SELECT * EXCEPT (community_list), path_ases, communities, {{template "addresses"}}
FROM updates_rows FINAL;
