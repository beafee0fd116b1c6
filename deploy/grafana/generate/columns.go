package main

import (
	"regexp"

	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

type (
	override = dashboard.DashboardFieldConfigSourceOverrides
	property = dashboard.DynamicConfigValue
)

type dataLink struct {
	Title string `json:"title"`
	URL   string `json:"url"`
}

type cellOptions struct {
	Type string `json:"type"`
}

var columnName = regexp.MustCompile(`AS "([^"]+)"`)

// columnStyles lets a column's name decide how it looks and where it leads, so
// that it does the same in every table.
func columnStyles(sql string, b board) []override {
	overrides := []override{}
	for _, match := range columnName.FindAllStringSubmatch(expand(sql), -1) {
		// A table's own text for no rows would fill its empty cells too.
		properties := append(columnStyle(match[1], b), property{Id: "noValue", Value: "-"})
		overrides = append(overrides, override{Matcher: dashboard.MatcherConfig{Id: "byName", Options: match[1]}, Properties: properties})
	}
	return overrides
}

func columnStyle(name string, b board) []property {
	width := func(pixels int) property { return property{Id: "custom.width", Value: pixels} }
	unit := func(unit string) property { return property{Id: "unit", Value: unit} }
	decimals := func(n int) property { return property{Id: "decimals", Value: n} }
	leads := func(title, url string) property { return property{Id: "links", Value: []dataLink{{title, url}}} }
	switch name {
	case "Dataset":
		return []property{leads("Show all of this dataset", "/d/"+uid(b.name)+
			"?var-dataset=${__value.raw:percentencode}&from=${__data.fields.From}&to=${__data.fields.To}")}
	case "From", "To":
		return []property{unit("dateTimeAsIso"), width(170)}
	case "Prefix", "Example":
		return []property{width(170), leads("Show this prefix", address("prefix")+"&var-prefix=${__value.raw:percentencode}&${__url_time_range}")}
	case "Start", "Raised", "Time":
		return []property{width(170), leads("Show the two hours around this", b.self()+"&time=${__value.raw}&time.window=7200000")}
	case "Since", "Last update":
		return []property{width(170)}
	case "Lasted":
		return []property{unit("s"), decimals(0), width(90)}
	case "Weight", "Share", "Normal share":
		return []property{unit("percentunit"), decimals(1), width(110)}
	case "Magnitude", "Peak level", "Times normal":
		return []property{decimals(1), width(120)}
	case "Prefixes", "Updates", "Events", "Withdrawals", "Duplicates", "Count", "Normal", "Minutes", "Sessions", "Incidents", "Confidence":
		return []property{unit("locale"), decimals(0), width(110)}
	case "Summary", "Evidence", "Plan", "Reason":
		return []property{{Id: "custom.minWidth", Value: 420}, {Id: "custom.wrapText", Value: true}}
	case "Session", "Path", "Before", "After", "Changes":
		return []property{{Id: "custom.minWidth", Value: 260}}
	case "Severity", "State":
		return []property{width(100), {Id: "custom.cellOptions", Value: cellOptions{"color-text"}}, {Id: "mappings", Value: stateColours()}}
	}
	return nil
}

func stateColours() []dashboard.ValueMap {
	colours := map[string]dashboard.ValueMappingResult{}
	for colour, words := range map[string][]string{
		"red":    {"critical", "open", "down", "feed_lost"},
		"orange": {"warning", "loading"},
		"green":  {"resolved", "over", "up"},
		"blue":   {"info"},
	} {
		for _, word := range words {
			colours[word] = dashboard.ValueMappingResult{Color: &colour}
		}
	}
	return []dashboard.ValueMap{{Type: dashboard.MappingTypeValueToText, Options: colours}}
}
