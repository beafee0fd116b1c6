package release

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// probe starts an agent that probes this machine.
func (n needle) probe(server string) *rig.Process {
	n.Env = append(n.Env, "NEEDLE_PROBE_TOKEN=a-token-for-a-simulated-service")
	n.configure(fmt.Sprintf("probe: {server: %q, targets: [127.0.0.1], pings: 1, interval: 1h}", server))
	return n.Needle("probe")
}

func writeBuffer(t *testing.T, s set, n needle) {
	agent := n.probe("http://" + testenv.FreeAddr(t)) // Nothing listens there.
	dir := filepath.Join(n.dir, "probe")
	var reports []string
	rig.Eventually(t, func() (err error) {
		if !agent.Running() {
			t.Fatal("needle probe has exited")
		}
		if reports, err = filepath.Glob(filepath.Join(dir, "[0-9]*")); reports == nil {
			return errors.Join(errors.New("the buffer is empty"), err)
		}
		return nil
	})
	agent.Stop()
	s.keep("probe", dir, filepath.Base(reports[0]))
}

func TestAgentDeliversItsBuffer(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "needs root, for the agent's raw sockets")
	}
	forEachSet(t, func(t *testing.T, s set) {
		reports := make(chan []byte, 10)
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			report, _ := io.ReadAll(r.Body) // A report that is cut short fails the test.
			reports <- report
			w.WriteHeader(http.StatusNoContent)
		}))
		defer service.Close()
		n := today(t)
		s.restore("probe", filepath.Join(n.dir, "probe"))
		buffered, err := os.ReadDir(filepath.Join(s.dir, "probe"))
		must(t, err)
		agent := n.probe(service.URL)
		select {
		case report := <-reports:
			if !bytes.Equal(report, s.read("probe/"+buffered[0].Name())) {
				t.Error("the first report is not the one that the release buffered")
			}
		case <-time.After(rig.Patience):
			t.Error("the agent sent no report")
		}
		agent.Stop()
	})
}
