package local

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/needle-bgp/needle/stream"
)

// nowKey stores the runtime's time. Every other key starts with a task's name.
const nowKey = "now"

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
	put(nowKey, binary.AppendVarint(nil, int64(r.now)))
	for _, t := range r.tasks {
		t.Save(all, func(key string, value []byte) { put(t.name+"/"+key, value) })
	}
	return nil
}

// Restore loads the latest value of each saved key into a new runtime that has
// the same number of partitions.
func (r *Runtime) Restore(saved map[string][]byte) error {
	now, n := binary.Varint(saved[nowKey])
	if n <= 0 {
		return errors.New("the saved state has no time")
	}
	byTask := map[string]map[string][]byte{}
	for key, value := range saved {
		name, rest, _ := strings.Cut(key, "/")
		if byTask[name] == nil {
			byTask[name] = map[string][]byte{}
		}
		byTask[name][rest] = value
	}
	for _, t := range r.tasks {
		if err := t.Restore(byTask[t.name]); err != nil {
			return fmt.Errorf("restoring %s: %w", t.name, err)
		}
	}
	return r.Advance(stream.Time(now))
}
