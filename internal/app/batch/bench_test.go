package batch_test

import (
	"testing"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/testenv"
)

// BenchmarkAnalyze is the one to profile: the whole analysis of two real days.
func BenchmarkAnalyze(b *testing.B) {
	files, err := archive.Find([]string{testenv.Data(b, "mrt/routeviews-2008")})
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := (batch.Input{Files: files}).Analyze(b.Context(), config.Default()); err != nil {
			b.Fatal(err)
		}
	}
}
