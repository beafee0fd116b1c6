// Package eval_test measures how well needle detects known incidents in real
// data. Each test prints its figures, and fails if one misses its target.
package eval_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"text/tabwriter"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/testenv"
)

// printTable prints rows of cells in columns, under a title.
func printTable(t *testing.T, title string, rows ...[]string) {
	t.Helper()
	fmt.Printf("\n%s\n\n", title)
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, strings.Join(row, "\t"))
	}
	fmt.Fprintln(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
}

// target prints a figure with its target, and fails the test unless it is met.
func target(t *testing.T, met bool, format string, args ...any) {
	t.Helper()
	if met {
		fmt.Printf("met: "+format+"\n", args...)
	} else {
		t.Errorf("missed: "+format, args...)
	}
}

// long skips an evaluation that is too slow for every run of the tests.
func long(t *testing.T) {
	t.Helper()
	testenv.OnlyLong(t, "eval")
}

// analyze runs every processor over a folder of real data.
func analyze(t *testing.T, cfg config.Config, data string, collectors ...batch.Collector) {
	t.Helper()
	var writers []batch.Writer
	for _, c := range collectors {
		writers = append(writers, batch.Collect(c))
	}
	if _, err := (batch.Input{Files: find(t, data)}).Analyze(t.Context(), cfg, writers...); err != nil {
		t.Fatal(err)
	}
}

// areaUnderROC is the chance that a positive scores higher than a negative, with
// a tie as half.
func areaUnderROC(positives, negatives []float64) float64 {
	var wins float64
	for _, p := range positives {
		for _, n := range negatives {
			if p > n {
				wins++
			} else if p == n {
				wins += 0.5
			}
		}
	}
	return wins / float64(len(positives)*len(negatives))
}
