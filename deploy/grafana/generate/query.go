package main

import (
	"regexp"
	"strings"

	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/common"
)

// These are as provisioning/datasources names them.
var (
	clickHouse = common.DataSourceRef{Type: new("grafana-clickhouse-datasource"), Uid: new("needle-clickhouse")}
	prometheus = common.DataSourceRef{Type: new("prometheus"), Uid: new("needle-prometheus")}
)

// text is a variable as an SQL string. Grafana's own quoting lets a backslash
// through, and so lets a crafted link end the string. Percent-encoding leaves
// nothing that SQL or the plugin's macros could take for their own.
func text(variable string) string { return "decodeURLComponent('${" + variable + ":percentencode}')" }

// phrases are what the panels' queries have in common.
var phrases = strings.NewReplacer(
	"{dataset}", "dataset = "+text("dataset"),
	"{prefix}", "lower(trimBoth("+text("prefix")+"))",
	"{overlaps}", "start <= $__toTime AND ifNull(end >= $__fromTime, true)",
	"{lasted}", `dateDiff('second', start, end) AS "Lasted"`,
	"{session}", "concat('AS', toString(peer_as), ' ', peer, ' at ', source, if(view = 'feed', '', concat(' (', view, ')')))",
	"{per minute}", "* 60 / $__interval_s",
)

// asName writes an AS number, and nothing for an unknown one.
func asName(column string) string {
	return "if(" + column + " = 0, '', concat('AS', toString(" + column + ")))"
}

func asNames(column string) string {
	return "arrayStringConcat(arrayMap(n -> concat('AS', toString(n)), " + column + "), ', ')"
}

var indentation = regexp.MustCompile(`\n\t+`)

func expand(sql string) string {
	return phrases.Replace(indentation.ReplaceAllString(strings.TrimSpace(sql), "\n"))
}

// sqlFormat is how the plugin shapes a result. For a time series it wants the
// columns time, series and value, in the order of time.
type sqlFormat int

const (
	seriesFormat sqlFormat = iota
	tableFormat
)

// sqlQuery is the ClickHouse plugin's query, for which the SDK has no type.
type sqlQuery struct {
	RefID         string               `json:"refId"`
	Datasource    common.DataSourceRef `json:"datasource"`
	PluginVersion string               `json:"pluginVersion"`
	EditorType    string               `json:"editorType"`
	QueryType     string               `json:"queryType"`
	Format        sqlFormat            `json:"format"`
	RawSQL        string               `json:"rawSql"`
}

func sqlTarget(format sqlFormat, sql string) ready[variants.Dataquery] {
	return ready[variants.Dataquery]{sqlQuery{
		RefID: "A", Datasource: clickHouse, EditorType: "sql", Format: format, RawSQL: expand(sql),
		QueryType:     [...]string{seriesFormat: "timeseries", tableFormat: "table"}[format],
		PluginVersion: "4.0.0", // Without it, the plugin takes the query for an older kind.
	}}
}

func (sqlQuery) ImplementsDataqueryVariant()            {}
func (sqlQuery) DataqueryType() string                  { return *clickHouse.Type }
func (sqlQuery) Validate() error                        { return nil }
func (q sqlQuery) Equals(other variants.Dataquery) bool { return other == q }
