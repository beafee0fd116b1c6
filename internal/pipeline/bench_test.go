package pipeline_test

import (
	"testing"

	"github.com/needle-bgp/needle/internal/archive"
	"github.com/needle-bgp/needle/internal/config"
	"github.com/needle-bgp/needle/internal/pipeline"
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
		if _, err := (pipeline.Input{Files: files}).Analyze(b.Context(), config.Default()); err != nil {
			b.Fatal(err)
		}
	}
}
