package batch_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// silences holds the start of each silent_feed alert, by id.
type silences map[string]stream.Time

func (s silences) Write(_ int64, record proto.Message) error {
	if a, ok := record.(*schemas.Alert); ok && a.Kind == schemas.AlertKind_ALERT_KIND_SILENT_FEED {
		s[a.Id] = stream.Time(a.Start)
	}
	return nil
}

func TestUpdatesBeforeTheRangeAreNoSilence(t *testing.T) {
	began := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	peer := bmptest.Peer{
		Local:  bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.1"), AS: 64496},
		Remote: bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.2"), AS: 64500},
	}
	data := append(bmptest.Initiation("r1"), peer.At(began).Up()...)
	for at := time.Duration(0); at < 5*time.Hour; at += 5 * time.Minute {
		if at <= 3*time.Hour || at >= 4*time.Hour { // the one real pause
			route := bgp.Route{Path: []uint32{64500}, NextHop: peer.Remote.Address}
			data = append(data, peer.At(began.Add(at)).Announce(route, netip.MustParsePrefix("198.51.100.0/24"))...)
		}
	}
	path := filepath.Join(t.TempDir(), "r1.bmp")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	files, err := archive.Find([]string{path})
	if err != nil {
		t.Fatal(err)
	}
	got, from := silences{}, stream.TimeOf(began.Add(2*time.Hour))
	if _, err := (batch.Input{Files: files, From: from}).Analyze(t.Context(), config.Default(), batch.Collect(got)); err != nil {
		t.Fatal(err)
	}
	for _, start := range got {
		if start <= from {
			t.Errorf("a silence is reported from %v", start.UTC())
		}
	}
	if len(got) != 1 {
		t.Errorf("got %d silences, want 1", len(got))
	}
}
