package system

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

func TestKnowledgeOfASesOnOneMachine(t *testing.T) {
	t.Parallel()
	knowledgeIsReloadedAndKept(t, rig.New(t))
}

func knowledgeOfASesOnKafka(t *testing.T, b brokered) {
	knowledgeIsReloadedAndKept(t, b.apart(t, "knowledge").System)
}

func knowledgeIsReloadedAndKept(t *testing.T, s *rig.System) {
	dir, addr := t.TempDir(), testenv.FreeAddr(t)
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		succeed(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	// Stranger number i announces a prefix of its own within the listed space.
	stranger := func(i int) (string, uint32) { return fmt.Sprintf("10.%d.%d.0/24", i>>8, i&255), uint32(100_000 + i) }
	const owner = `{"organizationId":"A","country":"IS"}` + "\n" + `{"asn":"64500","organizationId":"A"}` + "\n"
	const otherRoute = "route: 192.0.2.0/24\norigin: AS1\n\n"
	common := []string{"--dataset", "knowledge", "--data-dir", filepath.Join(dir, "data"), "--bmp", addr}
	service := s.Run(append(common,
		"--watch", write("prefixes.yml", "10.0.0.0/8: {asn: 64500}"), "--as-org", write("orgs", owner),
		"--irr", write("first.db", otherRoute), "--irr", write("second.db", otherRoute))...).Ready()

	// Nothing tells when new data has taken effect, so each try is a new hijack.
	tries := 0
	hijackUntilKnown := func() {
		t.Helper()
		router := rig.DialBMP(t, addr)
		var prefixes []string
		rig.Eventually(t, func() error {
			prefix, origin := stranger(tries)
			router.Announce(prefix, origin)
			tries, prefixes = tries+1, append(prefixes, prefix)
			const known = "dataset = 'knowledge' AND prefix IN ('%s') AND match(toString(evidence), 'IRR route object') AND match(toString(evidence), 'in NZ')"
			if s.Count("alerts", fmt.Sprintf(known, strings.Join(prefixes, "','"))) == 0 {
				return errors.New("no alert has the country and the route object as evidence")
			}
			return nil
		})
	}

	var orgs, routes strings.Builder
	for i := range 30_000 { // The route objects take more than one chunk.
		prefix, origin := stranger(i)
		fmt.Fprintf(&orgs, `{"asn":"%d","organizationId":"B"}`+"\n", origin)
		fmt.Fprintf(&routes, "route: %s\norigin: AS%d\n\n", prefix, origin)
	}
	write("orgs", owner+orgs.String()+`{"organizationId":"B","country":"NZ"}`)
	write("second.db", "route: 10.0.0.0/33\norigin: AS1\n\n"+routes.String())
	service.Signal(syscall.SIGHUP)
	hijackUntilKnown()
	if said := service.Output(); !strings.Contains(said, "second.db objects=1") {
		t.Errorf("the log does not count the faulty object:\n%s", said)
	}
	service.Stop()

	service = s.Run(common...).Ready()
	hijackUntilKnown()
	service.Stop()
}
