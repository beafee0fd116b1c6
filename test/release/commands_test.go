package release

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	commandLine = regexp.MustCompile(`(?m)^  (\S+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S)?`)
)

// commands lists a command, its aliases, its flags and all below it, from the help.
func (n needle) commands(path ...string) (items []string) {
	command := strings.Join(slices.Concat([]string{"needle"}, path), " ")
	items = append(items, command)
	// The rig would log every page of help, and bury a failure.
	help, err := exec.CommandContext(n.TB.Context(), n.Binary, append(slices.Clone(path), "--help")...).Output()
	must(n.TB, err)
	for section := range strings.SplitSeq(string(help), "\n\n") {
		switch title, body, _ := strings.Cut(section, ":\n"); {
		case title == "Aliases":
			for alias := range strings.SplitSeq(strings.TrimSpace(body), ", ") {
				items = append(items, command+" as "+alias)
			}
		case strings.HasSuffix(title, "Flags"):
			for _, flag := range flagLine.FindAllStringSubmatch(body, -1) {
				value := ""
				if flag[3] != "" {
					value = " VALUE"
				}
				items = append(items, command+" "+flag[2]+value)
				if flag[1] != "" {
					items = append(items, command+" "+flag[1]+value)
				}
			}
		case strings.HasSuffix(title, "Commands"):
			for _, below := range commandLine.FindAllStringSubmatch(body, -1) {
				items = append(items, n.commands(append(slices.Clone(path), below[1])...)...)
			}
		}
	}
	return items
}

func writeCommands(_ *testing.T, s set, n needle) { s.writeList("commands.txt", n.commands()) }

func TestCommandsAndFlags(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) { s.requireAll("commands.txt", today(t).commands()) })
}
