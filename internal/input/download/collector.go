package download

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
)

// Collector is a route collector of RIPE RIS or RouteViews.
type Collector struct {
	name string
	ris  bool
}

var collectorName = regexp.MustCompile(`^(?:(rrc\d\d)(?:\.ripe\.net)?|(route-views\d*(?:\.[a-z0-9-]+)*?)(?:\.routeviews\.org)?)$`)

// ParseCollector takes a name such as rrc00, route-views2 or route-views.linx,
// with or without its publisher's domain.
func ParseCollector(name string) (Collector, error) {
	match := collectorName.FindStringSubmatch(strings.ToLower(strings.TrimSpace(name)))
	if match == nil {
		return Collector{}, fmt.Errorf("%q is not a collector, such as rrc00, route-views2 or route-views.linx", name)
	}
	return Collector{name: match[1] + match[2], ris: match[1] != ""}, nil
}

func (c Collector) String() string { return c.name }

// series is one kind of a collector's files, in a folder for each month.
type series struct {
	root *url.URL
	// below is the folder within a month's, if there is one.
	below string
	// pattern matches a file's whole name and captures its stamp.
	pattern *regexp.Regexp
	// every is how often a file is due. It is 0 for table dumps.
	every time.Duration
}

const stampLayout = "20060102.1504"

var (
	dumpName   = regexp.MustCompile(`^(?:bview|rib)\.(\d{8}\.\d{4})\.(?:gz|bz2)$`)
	updateName = regexp.MustCompile(`^updates\.(\d{8}\.\d{4})\.(?:gz|bz2)$`)
)

func (c Collector) layout(cfg Config) (dumps, updates series, err error) {
	if c.ris {
		base, err := url.Parse(cfg.RISURL)
		if err != nil {
			return dumps, updates, err
		}
		root := base.JoinPath(c.name)
		return series{root, "", dumpName, 0}, series{root, "", updateName, 5 * time.Minute}, nil
	}
	root, err := url.Parse(cfg.RouteViewsURL)
	if err != nil {
		return dumps, updates, err
	}
	if c.name != "route-views2" { // which lies at the top of the archive
		root = root.JoinPath(c.name)
	}
	root = root.JoinPath("bgpdata")
	return series{root, "RIBS", dumpName, 0}, series{root, "UPDATES", updateName, 15 * time.Minute}, nil
}
