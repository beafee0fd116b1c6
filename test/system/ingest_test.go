package system

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/test/rig"
	"github.com/needle-bgp/needle/topics"
)

func copyInto(t *testing.T, dir string, files []string) {
	t.Helper()
	for _, file := range files {
		data, err := os.ReadFile(file)
		succeed(t, err)
		succeed(t, os.WriteFile(filepath.Join(dir, filepath.Base(file)), data, 0o600))
	}
}

func ingestPublishesNothingTwice(t *testing.T, b brokered) {
	files, dir := fiveMinuteFiles(t)[:8], t.TempDir()
	copyInto(t, dir, files[:3])
	b.ingest("grown", "--more", dir).Succeed()
	wantText(t, b.ingest("grown", "--more", dir).Succeed(), "Published 0 records")
	copyInto(t, dir, files[3:])
	// Two runs at once fence each other, and at least one of them finishes.
	first, second := b.ingest("grown", dir), b.ingest("grown", dir)
	if first.Wait()*second.Wait() != 0 {
		t.Fatal("neither run finished")
	}
	wantText(t, b.ingest("grown", dir).Succeed(), "Published 0 records", "Skipped")

	b.ingest("whole", dir).Succeed()
	got, want := b.kafka.Tally("needle", topics.Updates.Log, "grown"), b.kafka.Tally("needle", topics.Updates.Log, "whole")
	if got != want || want.Records == 0 {
		t.Errorf("five runs published %+v, and one run %+v", got, want)
	}
	b.analyze("grown-reference", "--updates", dir)
	for _, dataset := range []string{"grown", "whole"} {
		b.await(dataset, "grown-reference")
		b.await(dataset, "grown-reference", "updates")
	}
	if b.Count("updates", "dataset = 'whole' AND match(prefix, '/([0-9]|1[0-5])$')") == 0 {
		t.Error("the input has no prefix short enough to go to every partition")
	}
}

func twoSourcesEqualAnalyze(t *testing.T, b brokered) {
	files, east, west := fiveMinuteFiles(t), t.TempDir(), t.TempDir()
	copyInto(t, east, files[:4])
	copyInto(t, west, files[2:6])
	b.analyze("pair-reference", "east="+east, "west="+west)
	// The first has read all of its input before the second starts.
	first := b.ingest("pair", "--source", "west", "--with", "east", west)
	awaitSource(t, b, "pair", "west")
	b.ingest("pair", "--source", "east", "--with", "west", east).Succeed()
	first.Succeed()
	b.await("pair", "pair-reference")
}

func silentSourcesAreDropped(t *testing.T, b brokered) {
	// One source joins and stalls within its first instant. Another never comes.
	pipe := newInputPipe(t)
	b.ingest("silent", "--source", "stalled", pipe.Name())
	pipe.send(b.files.MRT[0])
	awaitSource(t, b, "silent", "stalled")

	b = b.in(t, "NEEDLE_KAFKA_SILENCE=2s")
	output := b.ingest("silent", append(b.simInput(), "--source", "mrt", "--with", "absent", "--more")...).Succeed()
	wantText(t, output, "no longer waited for", "source=stalled", "source=absent")
	// With --more, only the watermark can have let these out.
	rig.Eventually(t, func() error {
		if b.Count("incidents", "dataset = 'silent'") == 0 {
			return errors.New("the silent sources still hold the results back")
		}
		return nil
	})
	b.ingest("silent", append(b.simInput(), "--source", "mrt")...).Succeed()
	b.await("silent", "sim-reference")
}

func listed(b brokered, dataset string) string {
	return regexp.MustCompile(`(?m)^` + dataset + ` .*`).FindString(b.Needle("datasets", "list").Succeed())
}

func awaitSource(t *testing.T, b brokered, dataset, source string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if !strings.Contains(listed(b, dataset), source) {
			return errors.New(source + " has not joined")
		}
		return nil
	})
}

func droppedDatasetStartsAfresh(t *testing.T, b brokered) {
	b.ingest("dropped", b.simInput()...).Succeed()
	b.await("dropped", "sim-reference")
	b.await("dropped", "sim", "updates")
	wantText(t, listed(b, "dropped"), "files-")

	b.Needle("datasets", "drop", "dropped").Succeed()
	if line := listed(b, "dropped"); line != "" {
		t.Errorf("still listed: %s", line)
	}
	succeed(t, b.Same("sim", "sim-reference"))

	// With the old table or weights left over, updates alone would give other rows.
	b.analyze("dropped-reference", b.files.MRT[1])
	b.ingest("dropped", b.files.MRT[1]).Succeed()
	b.await("dropped", "dropped-reference")
	b.Needle("replay", "--of", "dropped", "--dataset", "dropped-replay").Succeed()
	succeed(t, b.Same("dropped-replay", "dropped-reference"))

	b.Needle("datasets", "drop", "dropped").Succeed()
	b.ingest("dropped", b.simInput()...).Succeed()
	b.await("dropped", "sim-reference")
}
