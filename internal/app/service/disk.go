package service

import (
	"fmt"
	"time"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/schemas"
)

// stateFile is one of the files that needle keeps its state in, as health alerts
// describe it.
type stateFile struct {
	name string
	// atRisk is what a restart costs while the file cannot be written.
	atRisk string
	// afterDamage is what follows from going back to an earlier state of the file.
	afterDamage string
}

var (
	checkpointFile = stateFile{
		name: "checkpoint", atRisk: "what it has learned since the last checkpoint",
		afterDamage: "Routers send their tables again, but what needle learned since then is forgotten.",
	}
	outboxFile = stateFile{
		name: "outbox", atRisk: "the notices that are waiting, and repeat others",
		afterDamage: "Notices that were waiting may be lost, and others may be repeated.",
	}
	ledgerFile = stateFile{
		name: "ledger", atRisk: "the ids of the latest alerts",
		afterDamage: "A report that opened just before needle last stopped may stay open in the store.",
	}
)

// noteWrite takes the outcome of each attempt to write a file. A health alert is
// open for as long as they fail.
func (s *Service) noteWrite(f stateFile, err error) {
	if err == nil {
		s.unwritable.Delete(f.name)
		s.trouble.clear(f.name)
		return
	}
	// An alert that the last run left open is not logged again.
	if _, known := s.unwritable.LoadOrStore(f.name, true); !known {
		s.Log.Error("needle cannot save its "+f.name+"; retrying until it works", "error", err)
	}
	s.trouble.raise(f.name, schemas.Severity_SEVERITY_WARNING, fmt.Sprintf(
		"needle cannot save its %s: %v. It goes on alerting, and keeps trying. A restart now could lose %s.", f.name, err, f.atRisk))
}

// noteDamage logs what was lost from a file, if anything, and tells the channels.
// The alert ends by itself, since the file has been mended.
func (s *Service) noteDamage(f stateFile, d *checkpoint.Damage, more string) {
	if d == nil {
		return
	}
	subject, summary := "damaged "+f.name, fmt.Sprintf("The %s %v %s%s", f.name, d, more, f.afterDamage)
	s.trouble.raise(subject, schemas.Severity_SEVERITY_WARNING, summary)
	time.AfterFunc(s.Config.Alerts.Settle, func() { s.trouble.clear(subject) })
}
