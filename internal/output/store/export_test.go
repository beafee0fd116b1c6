package store

var (
	Migrations = loadMigrations
	OnCluster  = onCluster
)
