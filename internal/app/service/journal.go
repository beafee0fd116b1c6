package service

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/schemas"
)

const (
	journalVersion = 1
	journalKey     = "alerts"
	// journalReserve is the room that is held on the disk. Without it, the alert about
	// a full disk would get a new id at each restart.
	journalReserve = 256 << 10
)

// journal is the file of the health alerts that are open or not yet stored. With it
// a problem keeps its id across a restart, and the next run can resolve it. It is a
// checkpoint file, whose one value is a [schemas.AlertFrame].
type journal struct {
	trouble *trouble
	// path is empty if there is no data folder.
	path    string
	failing bool
}

// openJournal gives the service's trouble the alerts that the last run left.
func (s *Service) openJournal() *journal {
	j := &journal{trouble: s.trouble}
	if s.Config.Store.Dir == "" {
		return j
	}
	name := s.Config.Dataset
	if len(s.Config.Kafka.Brokers) > 0 { // processes may share the folder
		name += "@" + s.Config.Receiver + "@" + s.Roles.String()
	}
	j.path = filepath.Join(string(s.Config.Store.Dir), "health", name+".state")
	if err := j.load(); err != nil {
		s.Log.Error("the last run's health alerts cannot be read, so any that were open stay open", "file", j.path, "error", err)
	}
	return j
}

func (j *journal) load() error {
	file, saved, err := checkpoint.Open(j.path)
	if err != nil {
		return err
	}
	defer file.Close()
	if d := file.Damage(); d != nil {
		j.trouble.log.Error("the latest health alerts are lost, and may stay open", "damage", d)
	}
	if saved == nil { // Take the room while there is some.
		_ = writeJournal(file, nil) // The first health alert tries again, and reports the error.
		return nil
	}
	var frame schemas.AlertFrame
	if err := proto.Unmarshal(saved[journalKey], &frame); err != nil {
		return err
	}
	if version := frame.Header.GetVersion(); version != journalVersion {
		return fmt.Errorf("it has format %d, which this needle does not read", version)
	}
	t := j.trouble
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range frame.Records {
		// This run may have raised the subject already, under an id of its own.
		current := t.open[a.Subject]
		t.record(a)
		if current != nil {
			t.resolve(a.Subject)
			t.open[a.Subject] = current
		} else if a.Open {
			t.inherited[a.Subject] = true
		}
	}
	return nil
}

// save writes the file if it is out of date. It logs only the first of a run of
// failures.
func (j *journal) save() {
	t := j.trouble
	t.mu.Lock()
	if !t.unsaved || j.path == "" {
		t.mu.Unlock()
		return
	}
	alerts := maps.Clone(t.unstored)
	for _, a := range t.open {
		alerts[a.Id] = a
	}
	t.unsaved = false
	t.mu.Unlock()

	err := j.write(byStart(alerts))
	if err != nil && !j.failing {
		t.log.Error("health alerts cannot be saved; retrying until it works", "error", err)
	}
	j.failing = err != nil

	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil {
		t.unsaved = true
		return
	}
	t.saved = map[string]uint32{}
	for id, a := range alerts {
		t.saved[id] = a.Version
	}
}

// write holds the file only meanwhile, since processes may share it.
func (j *journal) write(alerts []*schemas.Alert) error {
	file, _, err := checkpoint.Open(j.path)
	if err != nil {
		return err
	}
	return errors.Join(writeJournal(file, alerts), file.Close())
}

func writeJournal(file *checkpoint.File, alerts []*schemas.Alert) error {
	data, err := proto.Marshal(&schemas.AlertFrame{Header: &schemas.Header{Version: journalVersion}, Records: alerts})
	if err != nil {
		return err
	}
	segment := checkpoint.NewSegment()
	segment.Put(journalKey, data)
	file.Reserve(journalReserve)
	return file.Write(segment)
}
