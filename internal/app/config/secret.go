package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// passwordInDSN is looser than a URL parser, because the DSN may be malformed.
var passwordInDSN = regexp.MustCompile(`://[^:@]*:[^@].*@|[?&]password=[^&]`)

func holdsSecret(n *yaml.Node, v reflect.Value, key string) bool {
	if strings.HasSuffix(key, ".dsn") {
		return passwordInDSN.MatchString(n.Value)
	}
	return v.Type() == reflect.TypeFor[confval.Secret]() && n.Value != ""
}

// secretInFile relies on every secret key having a twin that ends in _file.
func secretInFile(key string) error {
	if section, ok := strings.CutSuffix(key, ".dsn"); ok {
		key = join(section, "password")
	}
	return fmt.Errorf("a password does not belong in this file, which gets copied and shared; "+
		"set %s, or name a file that holds it in %s_file", variable(key), key)
}
