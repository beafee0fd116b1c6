package release

import (
	"path/filepath"
	"testing"
)

// midInterception is when the demo has the most going on.
const midInterception = "2025-03-04T15:56:30Z"

// writeISP saves the state of the whole demo, which has border routers, traffic
// and quakes. Its frames would be too large to keep.
func writeISP(t *testing.T, s set, n needle) {
	n.Needle("demo", "--no-store", "--keep", n.dir).Succeed()
	db, k := n.withStore(), n.withKafka()
	n.Env = append(n.Env, "NEEDLE_KAFKA_PARTITIONS=1")
	n.migrate()
	in := func(name string) string { return filepath.Join(n.dir, name) }
	n.Needle("ingest", "--more", "--to", midInterception, "--weights", in("weights.csv"),
		"isp="+in("mrt"), "collector="+in("collector"), in("traceroutes.json")).Succeed()
	service := n.Run().Ready()
	db.await([]string{"open"}, "SELECT state FROM alerts WHERE kind = 'interception'")
	awaitIdle(t, service)
	service.Stop()
	writeGob(s, "isp", stateByStage(readTopics(k, stateTopics)))
}

func TestISPStateLoads(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		byStage := readGob[map[string]taskState](s, "isp")
		requireClaimed(t, byStage)
		today := stages()
		for name, saved := range byStage {
			if err := start(today[name]).Restore(saved); err != nil {
				t.Errorf("stage %s: %v", name, err)
			}
			t.Logf("stage %s has %v", name, saved.names())
		}
	})
}
