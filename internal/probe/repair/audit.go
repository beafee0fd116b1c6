package repair

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
	"github.com/needle-bgp/needle/schemas"
)

const (
	auditFormat = 1
	auditName   = "audit.jsonl"
)

// The steps of a repair. The values are stored.
const (
	proposed    = "proposed"
	dropped     = "dropped"
	refused     = "refused"
	poisoned    = "poisoned"
	confirmed   = "confirmed"
	unconfirmed = "unconfirmed"
	lifted      = "lifted"
)

type auditLine struct {
	Format int             `json:"format"`
	Repair json.RawMessage `json:"repair"`
}

// audit is every step that was ever taken, oldest first.
type audit struct {
	steps []*schemas.Repair
	// size is the length of the file's whole lines.
	size int64
	// file and lock are nil in an audit that is only read.
	file *os.File
	lock *flock.Flock
}

// readAudit ignores a last line that was cut short: its step was never taken. Any
// other damage is an error, because the line may have counted towards the limit.
func readAudit(dir string) (*audit, error) {
	name := filepath.Join(dir, auditName)
	data, err := os.ReadFile(name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	data = data[:bytes.LastIndexByte(data, '\n')+1]
	a := &audit{size: int64(len(data))}
	for text := range bytes.Lines(data) {
		var line auditLine
		step := &schemas.Repair{}
		err := json.Unmarshal(text, &line)
		if err == nil && line.Format != auditFormat {
			err = fmt.Errorf("format %d, and this needle reads %d", line.Format, auditFormat)
		} else if err == nil {
			err = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(line.Repair, step)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", name, len(a.steps)+1, err)
		}
		a.steps = append(a.steps, step)
	}
	return a, nil
}

// openAudit claims a folder for one controller.
func openAudit(dir string) (*audit, error) {
	lock := flock.New(filepath.Join(dir, "lock"))
	if ok, err := lock.TryLock(); err != nil {
		return nil, err
	} else if !ok {
		return nil, fmt.Errorf("another needle repair is using %s", dir)
	}
	a, err := readAudit(dir)
	if err == nil {
		a.lock = lock
		a.file, err = os.OpenFile(filepath.Join(dir, auditName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Unlock())
	}
	if folder, err := os.Open(dir); err == nil {
		_ = errors.Join(folder.Sync(), folder.Close()) // Not every file system can.
	}
	return a, nil
}

func (a *audit) close() error { return errors.Join(a.file.Close(), a.lock.Unlock()) }

// append returns once the step is on disk.
func (a *audit) append(step *schemas.Repair) error {
	body, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(step)
	if err != nil {
		return err
	}
	line, err := json.Marshal(auditLine{auditFormat, body})
	if err != nil {
		return err
	}
	if err := a.file.Truncate(a.size); err != nil { // Drops what a failed write left.
		return err
	}
	n, err := a.file.Write(append(line, '\n'))
	if err := errors.Join(err, a.file.Sync()); err != nil {
		return err
	}
	a.size, a.steps = a.size+int64(n), append(a.steps, step)
	return nil
}

// poisonsSince also counts those dated in the future, in case the clock went back.
func (a *audit) poisonsSince(t time.Time) (n int) {
	for _, step := range a.steps {
		if step.Action == poisoned && step.Time > t.UnixMicro() {
			n++
		}
	}
	return n
}

// unfinished returns the last step of each repair that is proposed or in force.
func (a *audit) unfinished() (steps []*schemas.Repair) {
	last := map[string]*schemas.Repair{}
	for _, step := range a.steps {
		if step.Action != confirmed && step.Action != unconfirmed {
			last[step.Id] = step
		}
	}
	for _, step := range a.steps {
		if last[step.Id] == step && (step.Action == proposed || step.Action == poisoned) {
			steps = append(steps, step)
		}
	}
	return steps
}

func approvalFile(dir, id string) string { return filepath.Join(dir, "approved-"+id) }

// Approve lets the controller that uses dir carry out a proposal, once, if it
// still holds. It returns the proposal.
func Approve(dir, id, by string) (*schemas.Repair, error) {
	a, err := readAudit(dir)
	if err != nil {
		return nil, err
	}
	var waiting []string
	for _, step := range a.unfinished() {
		if step.Action != proposed {
			continue
		}
		if step.Id == id {
			return step, atomicfile.Write(approvalFile(dir, id), []byte(by), 0o644)
		}
		waiting = append(waiting, step.Id)
	}
	return nil, fmt.Errorf("no repair %q awaits approval in %s; those that do: %s", id, dir, cmp.Or(strings.Join(waiting, ", "), "none"))
}

// approver returns who approved a proposal, or "" if nobody has.
func approver(dir, id string) string {
	by, err := os.ReadFile(approvalFile(dir, id))
	if err != nil {
		return ""
	}
	return cmp.Or(strings.ToValidUTF8(string(by), "?"), "unknown")
}
