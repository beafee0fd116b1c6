package release

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// complaint returns what needle says of a file of settings.
func (n needle) complaint(yaml string) string {
	check := n.Needle("config", "check", n.file("check.yml", yaml))
	check.Wait()
	return check.Output()
}

// keys lists the settings below a key. Given a single value where a section or a
// list of sections belongs, needle names the keys that it wants.
func (n needle) keys(path ...string) (keys []string) {
	yaml := "text"
	for _, name := range slices.Backward(path) {
		yaml = fmt.Sprintf("{%s: %s}", name, yaml)
	}
	_, names, isSection := strings.Cut(n.complaint(yaml), "with keys among ")
	if !isSection {
		return []string{strings.Join(path, ".")}
	}
	names, _, _ = strings.Cut(names, "\n")
	for name := range strings.SplitSeq(names, ", ") {
		keys = append(keys, n.keys(append(slices.Clone(path), name)...)...)
	}
	return keys
}

func writeSettings(_ *testing.T, s set, n needle) { s.writeList("settings.txt", n.keys()) }

// emptySettings is YAML that has each of some sorted keys, with no value.
func emptySettings(keys []string) string {
	var yaml strings.Builder
	written := map[string]bool{}
	for _, key := range keys {
		path := strings.Split(key, ".")
		for depth, name := range path {
			if section := strings.Join(path[:depth+1], "."); !written[section] {
				written[section] = true
				fmt.Fprintf(&yaml, "%s%s:\n", strings.Repeat("  ", depth), name)
			}
		}
	}
	return yaml.String()
}

func TestSettings(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		// needle stops at the first key that it does not know, which must be the last.
		const last = "not_a_setting"
		if said := today(t).complaint(emptySettings(append(s.list("settings.txt"), last))); !strings.Contains(said, `"`+last+`"`) {
			t.Errorf("a file with every released key is refused: %s", said)
		}
	})
}
