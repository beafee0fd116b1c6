package service

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/output/ledger"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// ledgerTick is how soon the ledger has a change on disk.
	ledgerTick = 100 * time.Millisecond
	// leastPatience is added to the settings that say how long an alert can take to be
	// raised again after a restart.
	leastPatience = 2 * time.Second
)

// restore opens the dataset's checkpoint and ledger, and takes up the last run's
// state and reports. After it has succeeded, closeFiles must be called.
func (m *localRunner) restore() (err error) {
	s, began := m.service, time.Now()
	if s.Config.Store.Dir == "" {
		return fmt.Errorf("%w: there is no home folder, so name one for checkpoints with --data-dir", ErrSettings)
	}
	path := filepath.Join(string(s.Config.Store.Dir), "checkpoints", s.Config.Dataset+".state")
	var saved map[string][]byte
	if m.file, saved, err = checkpoint.Open(path); err != nil {
		return err
	}
	if saved != nil {
		err = m.Restore(saved)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("checkpoint %s: %w", path, err), m.file.Close())
	}
	if err := m.resumeReports(saved); err != nil {
		return errors.Join(err, m.file.Close())
	}
	fallback := "needle starts with no saved state. "
	if saved != nil {
		s.Log.Info("resumed from a checkpoint", "time", m.Now().UTC(), "keys", len(saved), "took", time.Since(began).Round(time.Millisecond))
		debug.FreeOSMemory() // the saved values are as large as the RIB
		fallback = "needle has gone back to its state of " + clock(m.Now().UTC()) + ". "
	}
	s.noteDamage(checkpointFile, m.file.Damage(), fallback)
	s.trouble.keep(checkpointFile.name) // The first checkpoint, which may be minutes away, decides.
	m.lastStore, m.lastSave = time.Now(), time.Now()
	m.registerMetrics(time.Since(began))
	s.status.set("pipeline", nil)
	return nil
}

// resumeReports opens the ledger, and repeats what the store or the channels may
// have missed. The file lies beside the outbox, so that it outlasts the loss of the
// checkpoints.
func (m *localRunner) resumeReports(saved map[string][]byte) error {
	s, cfg := m.service, m.service.Config
	path := filepath.Join(string(cfg.Store.Dir), "outbox", cfg.Dataset+".ledger")
	l, err := ledger.Open(path, cfg.Alerts.Settle+cfg.Buddies.Window+leastPatience)
	if err != nil {
		return err
	}
	announced := slices.DeleteFunc(m.notifier.Rewind(m.Now().UTC()), func(a *schemas.Alert) bool {
		return a.Kind == schemas.AlertKind_ALERT_KIND_HEALTH // Those have a journal of their own.
	})
	missed, err := l.Resume(saved, m.Now(), announced)
	if err != nil {
		return errors.Join(fmt.Errorf("checkpoint of dataset %s: %w", cfg.Dataset, err), l.Close())
	}
	if n := l.Unreadable(); n > 0 {
		s.Log.Error("some reports in the ledger cannot be read, and may stay open in the store", "file", path, "reports", n)
	}
	s.noteDamage(ledgerFile, l.Damage(), "")
	m.ledger = l
	m.publishOwn(missed)
	for _, r := range m.early {
		if err := m.collect(r.Topic, r.Time, r.Value); err != nil {
			return errors.Join(err, l.Close())
		}
	}
	m.early = nil
	return nil
}

// publishOwn passes on the versions of reports that come from the ledger itself.
func (m *localRunner) publishOwn(records []ledger.Record) {
	for _, r := range records {
		if a, ok := r.Value.(*schemas.Alert); ok && r.Lost {
			m.notifier.Lose(r.At.UTC(), a)
		} else if ok {
			m.notifier.Offer(r.At.UTC(), a)
		}
		m.gather(r.Topic, r.At, r.Value)
	}
}

// keepLedger writes the ledger's changes as they come, until stop is called.
func (m *localRunner) keepLedger() (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(ledgerTick); ; m.syncLedger() {
			select {
			case <-tick:
			case <-stopping:
				m.syncLedger()
				return
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}

func (m *localRunner) syncLedger() { m.service.noteWrite(ledgerFile, m.ledger.Sync()) }

// save starts a checkpoint. It is written once the rows before it are stored.
func (m *localRunner) save() {
	state, at := checkpoint.NewSegment(), m.Now()
	m.lastSave = time.Now()
	m.StartSave(state.Put, func() error {
		m.ledger.Save(state.Put)
		return m.queueBatch(func() error {
			m.writeCheckpoint(state, at)
			return nil
		})
	})
}

// writeCheckpoint stops nothing if it fails, since the file keeps the changes for the
// next checkpoint.
func (m *localRunner) writeCheckpoint(state *checkpoint.Segment, at stream.Time) {
	m.ledger.Stored(at)
	// The alerts that a checkpoint covers are never raised again, so the outbox goes
	// first. If it cannot be saved, the ledger offers them again after a restart.
	_ = m.notifier.Sync() // noteWrite has the error.
	m.unsaved = m.file.Write(state)
	m.service.noteWrite(checkpointFile, m.unsaved)
}

// closeFiles also returns the error of the last checkpoint.
func (m *localRunner) closeFiles() error {
	return errors.Join(m.unsaved, m.file.Close(), m.ledger.Close())
}
