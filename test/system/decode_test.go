package system

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/testenv"
)

// otherClientsDecode runs the manual's command as it stands, and then for each
// topic with the frame that the manual's table gives it.
func otherClientsDecode(t *testing.T, b brokered) {
	testenv.Tool(t, "kcat")
	testenv.Tool(t, "protoc")
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "guides", "kafka.md"))
	succeed(t, err)
	command := string(regexp.MustCompile("(?m)^kcat [^`]+").Find(page))
	decode := func(replacements ...string) string {
		script := strings.NewReplacer(append(replacements, "localhost:9092", b.kafka.Addr)...).Replace(command)
		cmd := exec.CommandContext(t.Context(), "sh", "-c", script)
		cmd.Dir = testenv.Root(t)
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%.2000s", script, err, output)
		}
		return string(output)
	}
	wantText(t, decode(), `dataset: "sim"`, `id: "`+b.Rows("SELECT id FROM incidents WHERE dataset = 'sim'")[0][0])

	unknownField := regexp.MustCompile(`(?m)^ *\d+[: ].*`)
	for _, log := range pipeline.Graph(config.Default()).Topics() {
		row := regexp.MustCompile("(?m)^\\| `needle\\." + log.Name + "` \\| `(\\w+)`").FindSubmatch(page)
		if row == nil {
			t.Errorf("docs/guides/kafka.md does not list the topic %s", log.Name)
			continue
		}
		text := decode("needle.incidents", "needle."+log.Name, "IncidentFrame", string(row[1]))
		if got, want := strings.Count(text, "\nrecords {"), b.kafka.Tally("needle", log, "sim").Records; got != want {
			t.Errorf("%d records of %s were decoded, want %d", got, log.Name, want)
		}
		if field := unknownField.FindString(text); field != "" {
			t.Errorf("%s does not describe %s: %s", row[1], log.Name, field)
		}
	}
}
