package notify

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
)

const outboxVersion = "1"

// outbox is what must survive a restart. On disk it is a checkpoint file with
// the keys "version", "alert/ID" and "queue/CHANNEL/PLACE", whose values are JSON.
type outbox struct {
	alerts map[string]*tracked
	queues map[string][]notice // by channel
	places uint64
	// changes has what the file lacks. A nil value deletes its key.
	changes map[string][]byte
}

// tracked is the latest version of an alert, and who has heard of it.
type tracked struct {
	Alert alert `json:"alert"`
	// First and Last are the event times of the first and the latest version.
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	// Expires is when, on the wall clock, to stop waiting for another version.
	Expires time.Time `json:"expires"`
	// Round counts the times that it was open again after it had ended.
	Round int             `json:"round,omitzero"`
	Muted bool            `json:"muted,omitzero"`
	Told  map[string]told `json:"told"` // by channel
}

// told is the last thing that was queued for a channel about an open alert.
type told struct {
	identity
	Refused bool `json:"refused,omitzero"`
}

func newOutbox() outbox {
	return outbox{alerts: map[string]*tracked{}, queues: map[string][]notice{}, changes: map[string][]byte{}}
}

func encode[T *tracked | notice](value T) []byte {
	data, _ := json.Marshal(value) // fails only on years beyond 9999, and then stores nothing
	return data
}

func queueKey(channel string, n notice) string {
	return "queue/" + channel + "/" + strconv.FormatUint(n.place, 10)
}

func (o *outbox) put(t *tracked) {
	o.alerts[t.Alert.ID], o.changes["alert/"+t.Alert.ID] = t, encode(t)
}

func (o *outbox) forget(id string) {
	delete(o.alerts, id)
	o.changes["alert/"+id] = nil
}

func (o *outbox) push(channel string, n notice) {
	o.places++
	n.place = o.places
	o.queues[channel], o.changes[queueKey(channel, n)] = append(o.queues[channel], n), encode(n)
}

// remove takes the notices from i up to j out of a queue.
func (o *outbox) remove(channel string, i, j int) {
	for _, n := range o.queues[channel][i:j] {
		o.changes[queueKey(channel, n)] = nil
	}
	if o.queues[channel] = slices.Delete(o.queues[channel], i, j); len(o.queues[channel]) == 0 {
		delete(o.queues, channel)
	}
}

// takeChanges returns what to write to the file, or to a new one if all is set.
func (o *outbox) takeChanges(all bool) map[string][]byte {
	if all {
		o.changes = map[string][]byte{}
		for _, t := range o.alerts {
			o.put(t)
		}
		for channel, queue := range o.queues {
			for _, n := range queue {
				o.changes[queueKey(channel, n)] = encode(n)
			}
		}
	}
	changes := o.changes
	o.changes = map[string][]byte{}
	return changes
}

func (o *outbox) load(saved map[string][]byte) error {
	if version := string(saved["version"]); saved != nil && version != outboxVersion {
		return fmt.Errorf("it has format %q, which this needle does not read", version)
	}
	for key, value := range saved {
		var err error
		switch parts := strings.Split(key, "/"); {
		case parts[0] == "alert":
			t := &tracked{}
			err = json.Unmarshal(value, t)
			o.alerts[t.Alert.ID] = t
		case parts[0] == "queue" && len(parts) == 3:
			var n notice
			n.place, err = strconv.ParseUint(parts[2], 10, 64)
			err = cmp.Or(err, json.Unmarshal(value, &n))
			o.queues[parts[1]], o.places = append(o.queues[parts[1]], n), max(o.places, n.place)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	for _, queue := range o.queues {
		slices.SortFunc(queue, func(a, b notice) int { return cmp.Compare(a.place, b.place) })
	}
	return nil
}

// Sync returns once everything that has been offered is on disk. It may be
// tried again after an error.
func (n *Notifier) Sync() (err error) {
	n.saving.Lock()
	defer n.saving.Unlock()
	if !n.isEnabled() {
		return nil
	}
	reopened := n.file == nil
	if reopened {
		if n.file, _, err = checkpoint.Open(n.opts.Outbox); err != nil {
			return err
		}
	}
	n.mu.Lock()
	changes := n.takeChanges(reopened)
	n.mu.Unlock()
	if len(changes) == 0 && !reopened {
		return nil
	}
	segment := checkpoint.NewSegment()
	segment.Put("version", []byte(outboxVersion))
	for key, value := range changes {
		segment.Put(key, value)
	}
	write := n.file.Write
	if reopened {
		write = n.file.Replace
	}
	if err = write(segment); err != nil {
		_ = n.file.Close() // it takes no write after a failed one
		n.file = nil
	}
	return err
}
