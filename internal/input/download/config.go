package download

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// Config is the section archives of the configuration.
type Config struct {
	RISURL        string `yaml:"ris_url"`
	RouteViewsURL string `yaml:"routeviews_url"`
	// Cache is empty for a user with no home who names no folder.
	Cache confval.Path `yaml:"cache"`
	// CacheMiB bounds the downloads that are kept. With 0 there is no bound.
	CacheMiB uint32 `yaml:"cache_mib"`
}

// DefaultConfig names the publishers' own archives and the user's cache.
func DefaultConfig() Config {
	c := Config{RISURL: "https://data.ris.ripe.net", RouteViewsURL: "https://archive.routeviews.org", CacheMiB: 20 << 10}
	if dir, err := os.UserCacheDir(); err == nil {
		c.Cache = confval.Path(filepath.Join(dir, "needle", "archives"))
	}
	return c
}

// Validate makes no connection.
func (c Config) Validate() error {
	return cmp.Or(checkURL("ris_url", c.RISURL), checkURL("routeviews_url", c.RouteViewsURL))
}

// checkURL does not repeat the address, which may hold a password.
func checkURL(key, address string) error {
	if u, err := url.Parse(address); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return fmt.Errorf("%s should be the http or https address of the folder that holds the collectors", key)
	}
	return nil
}
