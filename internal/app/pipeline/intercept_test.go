package pipeline_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/schemas"
)

type detourLog []*schemas.Detour

func (l *detourLog) Write(_ int64, record proto.Message) error {
	if d, ok := record.(*schemas.Detour); ok {
		*l = append(*l, d)
	}
	return nil
}

// The traceroutes are saved newest first, and only the table dump maps their hops.
func TestTracerouteFilesAreMappedByTheTable(t *testing.T) {
	scenario, dir := sim.Run(sim.Config{Seed: 1}), t.TempDir()
	saved, err := scenario.Save(dir)
	if err != nil {
		t.Fatal(err)
	}
	planted := func(kind sim.Kind) sim.Planted {
		return scenario.Planted[slices.IndexFunc(scenario.Planted, func(p sim.Planted) bool { return p.Kind == kind })]
	}
	via, target := planted(sim.Outage), planted(sim.SlowFlap).Prefixes[0].Addr()
	source := planted(sim.UnstableSession).Prefixes[0].Addr()
	line := func(after time.Duration, hops string) string {
		return fmt.Sprintf(`{"type":"trace","src":"%v","dst":"%v","start":{"sec":%d},"hops":[%s]}`+"\n", source, target, scenario.Start.Add(after).Unix(), hops)
	}
	const hop = `{"addr":"%v","probe_ttl":%d}`
	traces := filepath.Join(dir, "traces")
	text := line(15*time.Minute, fmt.Sprintf(hop+","+hop, via.Prefixes[0].Addr(), 1, target, 2)) + line(time.Minute, fmt.Sprintf(hop, target, 1))
	if err := os.WriteFile(traces, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	files, err := archive.Find([]string{saved.MRT[0], traces})
	if err != nil {
		t.Fatal(err)
	}
	var detours detourLog
	summary, err := batch.Input{Files: files}.Analyze(t.Context(), config.Default(), batch.Collect(&detours))
	if err != nil || summary.Traceroutes != 2 || summary.Clamped != 0 || len(detours) != 1 || !slices.Equal(detours[0].Upstarts, []uint32{via.OriginAS}) {
		t.Errorf("got %v, %+v, %v", detours, summary, err)
	}
}
