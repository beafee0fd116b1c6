package local

import (
	"fmt"
	"strings"

	"github.com/needle-bgp/needle/stream"
)

// Save reports the state that has changed since the last call, or all of it. A
// nil value deletes its key.
//
// It first finishes the current instant, so that no record is left between two
// stages. A record pushed for that instant afterwards is late. If Output has
// failed, nothing is saved.
func (r *Runtime) Save(all bool, put func(key string, value []byte)) error {
	s := r.steps[r.next]
	s.saving = true
	err := r.Advance(r.now.After())
	s.saving = false
	if err != nil {
		return err
	}
	for _, t := range r.tasks {
		t.Save(all, func(key string, value []byte) { put(t.name+"/"+key, value) })
	}
	return nil
}

// Restore loads the latest value of each saved key into a new runtime that has
// the same number of partitions.
func (r *Runtime) Restore(saved map[string][]byte) error {
	byTask := map[string]map[string][]byte{}
	for key, value := range saved {
		name, rest, _ := strings.Cut(key, "/")
		if byTask[name] == nil {
			byTask[name] = map[string][]byte{}
		}
		byTask[name][rest] = value
	}
	var now stream.Time
	for _, t := range r.tasks {
		// A stage with no state at all is new, and starts empty.
		stage, _, _ := strings.Cut(t.name, ".")
		for name := range byTask {
			if byTask[t.name] == nil && strings.HasPrefix(name, stage+".") {
				return fmt.Errorf("stage %s was saved with another number of partitions", stage)
			}
		}
		if err := t.Restore(byTask[t.name]); err != nil {
			return fmt.Errorf("restoring %s: %w", t.name, err)
		}
		now = max(now, t.Now())
	}
	return r.Advance(now.After())
}
