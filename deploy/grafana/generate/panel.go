package main

import (
	"cmp"
	"fmt"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/nodegraph"
	promquery "github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const gridColumns = 24

// panel has either sql or promQL.
type panel struct {
	title, about string
	look         cog.Builder[dashboard.Panel]
	// The defaults are the whole width, and the look's own height.
	width, height uint32
	// empty is shown in place of no rows.
	empty string

	sql            string
	promQL, legend string
}

func (p panel) build(id uint32, b board) (dashboard.Panel, error) {
	model, err := p.look.Build()
	if err != nil {
		return model, fmt.Errorf("%s: %w", p.title, err)
	}
	model.Id, model.Title, model.Description = &id, &p.title, &p.about
	model.GridPos = &dashboard.GridPos{W: cmp.Or(p.width, gridColumns), H: cmp.Or(p.height, model.GridPos.H)}
	fields, graph := model.FieldConfig, model.Type == "timeseries"
	fields.Defaults.NoValue = new(cmp.Or(p.empty, "None in this time range"))

	var target cog.Builder[variants.Dataquery]
	switch {
	case p.promQL != "" && graph:
		model.Datasource, target = &prometheus, p.promTarget().Range()
	case p.promQL != "":
		model.Datasource, target = &prometheus, p.promTarget().Instant()
	case graph:
		model.Datasource, target = &clickHouse, sqlTarget(seriesFormat, p.sql)
		model.Interval, model.MaxDataPoints = new("1m"), new(500.0)
		fields.Defaults.DisplayName = new("${__field.labels.series}")
	default:
		model.Datasource, target = &clickHouse, sqlTarget(tableFormat, p.sql)
	}
	if model.Type == "table" {
		fields.Overrides = columnStyles(p.sql, b)
	}
	query, err := target.Build()
	model.Targets = []variants.Dataquery{query}
	return model, err
}

func (p panel) promTarget() *promquery.DataqueryBuilder {
	return promquery.NewDataqueryBuilder().RefId("A").Datasource(prometheus).Expr(p.promQL).LegendFormat(p.legend)
}

func lines(unit, axis string) *timeseries.PanelBuilder {
	return timeseries.NewPanelBuilder().Height(8).Unit(unit).AxisLabel(axis).AxisSoftMin(0).LineWidth(1).FillOpacity(10).
		ShowPoints(common.VisibilityModeAuto).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
}

// bars are stacked, and start at their time.
func bars(unit, axis string) *timeseries.PanelBuilder {
	return lines(unit, axis).DrawStyle(common.GraphDrawStyleBars).BarAlignment(common.BarAlignmentAfter).FillOpacity(80).
		ShowPoints(common.VisibilityModeNever).Stacking(common.NewStackingConfigBuilder().Mode(common.StackingModeNormal))
}

// steps are for a value that holds until its next row.
func steps(axis string) *timeseries.PanelBuilder {
	return lines("short", axis).Decimals(0).LineWidth(2).LineInterpolation(common.LineInterpolationStepAfter).
		SpanNulls(common.BoolOrFloat64{Bool: new(true)})
}

// levels mark the seismograph's threshold.
func levels() *timeseries.PanelBuilder {
	return lines("none", "level").AxisSoftMax(1.5).Thresholds(redFrom(1, "transparent")).
		ThresholdsStyle(common.NewGraphThresholdsStyleConfigBuilder().Mode(common.GraphThresholdsStyleModeDashed))
}

func redFrom(limit float64, below string) *dashboard.ThresholdsConfigBuilder {
	return dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).
		Steps([]dashboard.Threshold{{Color: below}, {Value: &limit, Color: "red"}})
}

// numbers show each column of one row, or each series.
func numbers(unit string) *stat.PanelBuilder {
	return stat.NewPanelBuilder().Height(4).Unit(unit).GraphMode(common.BigValueGraphModeNone).ColorMode(common.BigValueColorModeNone).
		TextMode(common.BigValueTextModeValueAndName).Orientation(common.VizOrientationVertical).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"}))
}

// troubles are numbers that should be 0.
func troubles() *stat.PanelBuilder {
	return numbers("locale").ColorMode(common.BigValueColorModeValue).Thresholds(redFrom(1, "green"))
}

func rows() *table.PanelBuilder {
	return table.NewPanelBuilder().Height(9).ShowHeader(true).Filterable(true).Inspect(true).MinWidth(90)
}

// network draws edges, from the columns id, source, target and mainstat.
func network() *nodegraph.PanelBuilder { return nodegraph.NewPanelBuilder().Height(14).Unit("none") }
