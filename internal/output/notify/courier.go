package notify

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = time.Minute
	maxDigest  = 200
	// diskWait is how long a message waits for the outbox to be saved.
	diskWait = 200 * time.Millisecond
)

// courier delivers one channel's queue in order, one message at a time.
type courier struct {
	*Notifier
	name           string
	employed       context.Context
	dismiss        context.CancelFunc
	work, equipped signal
	// synced is closed when the courier's latest save of the outbox is over.
	synced signal

	// The Notifier's lock guards these two.
	send    sender
	reminds bool

	// spent is how much of a minute's messages had been used at spentAt.
	spent                 float64
	spentAt, nextReminder time.Time
}

// hire needs the lock, which must be held until the courier is equipped.
func (n *Notifier) hire(name string) *courier {
	c := &courier{Notifier: n, name: name, work: make(signal, 1), equipped: make(signal, 1), synced: make(signal)}
	close(c.synced)
	c.employed, c.dismiss = context.WithCancel(n.ctx)
	n.running.Go(c.run)
	return c
}

func (c *courier) equip(send sender, reminds bool) {
	if c.send != nil {
		c.equipped.raise()
		c.work.raise()
	}
	c.send, c.reminds = send, reminds
}

func (c *courier) run() {
	for c.employed.Err() == nil {
		c.remind()
		batch, wait := c.next(time.Now())
		if batch == nil {
			c.sleep(wait, c.work)
			continue
		}
		// With the outbox on disk before each message, a crash can repeat only that
		// message, and under the same id.
		c.syncBriefly()
		if done, err := c.deliver(batch); done {
			c.settle(batch, err)
			c.changed.raise()
		}
	}
}

// syncBriefly saves the outbox, but does not let a slow disk hold up an alert.
func (c *courier) syncBriefly() {
	select {
	case <-c.synced: // from the last call, which may have stopped waiting
	default:
		return
	}
	done := make(signal)
	c.synced = done
	c.running.Go(func() {
		defer close(done)
		_ = c.Sync() // Options.Saved has the error.
	})
	c.sleep(diskWait, done)
}

func (c *courier) sleep(d time.Duration, unless signal) {
	select {
	case <-time.After(d):
	case <-unless:
	case <-c.employed.Done():
	}
}

// next returns the notices of the next message, or how long to wait for one.
// When more are waiting than the rate allows, they go as a digest.
func (c *courier) next(now time.Time) ([]notice, time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	queue, rate := c.queues[c.name], float64(c.cfg.Rate)
	if len(queue) == 0 {
		return nil, time.Until(c.nextReminder)
	}
	if rate == 0 {
		return []notice{queue[0]}, 0
	}
	c.spent, c.spentAt = max(0, c.spent-now.Sub(c.spentAt).Minutes()*rate), now
	allowed := rate
	if slices.ContainsFunc(queue, func(n notice) bool { return n.urgency() == critical.rank() }) {
		allowed *= 2 // so that a flood of warnings does not hold it up
	}
	if short := c.spent + 1 - allowed; short > 0 {
		return nil, time.Duration(short / rate * float64(time.Minute))
	}
	size := 1
	if float64(len(queue)) > rate-c.spent {
		size = min(len(queue), maxDigest)
	}
	c.spent++
	return slices.Clone(queue[:size]), 0
}

// deliver tries until a message is sent, refused or too old, or else until the
// courier is dismissed.
func (c *courier) deliver(batch []notice) (done bool, _ error) {
	for pause := firstRetry; c.employed.Err() == nil; pause = min(2*pause, lastRetry) {
		c.mu.Lock()
		send, giveUp := c.send, c.cfg.GiveUp
		c.mu.Unlock()
		err := send(c.sending, message{c.opts.Dataset, batch})
		_, refused := errors.AsType[refusal](err)
		switch {
		case err == nil && pause > firstRetry:
			c.opts.Log.Info("a channel works again", "channel", c.name)
			return true, nil
		case err == nil, refused:
			return true, err
		case c.sending.Err() != nil:
			return false, err
		case time.Since(batch[len(batch)-1].Queued) > giveUp:
			return true, err
		case pause == firstRetry:
			c.opts.Log.Warn("a channel failed; retrying", "channel", c.name, "error", err)
		}
		c.metrics.retries.WithLabelValues(c.name).Inc()
		asked, _ := errors.AsType[busy](err)
		c.sleep(max(asked.wait, pause+rand.N(pause/4)), c.equipped)
	}
	return false, nil
}

// settle takes a message that is done with off the queue.
func (c *courier) settle(batch []notice, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if queue := c.queues[c.name]; len(queue) == 0 || queue[0].place != batch[0].place {
		return // a reload dropped the channel meanwhile
	}
	c.remove(c.name, 0, len(batch))
	defer c.measure(c.name)
	if err == nil {
		c.metrics.sent.WithLabelValues(c.name).Add(float64(len(batch)))
		return
	}
	c.metrics.failed.WithLabelValues(c.name).Add(float64(len(batch)))
	c.opts.Log.Error("a notification was not delivered", "channel", c.name, "key", message{notices: batch}.key(), "notices", len(batch), "error", err)
	if r, _ := errors.AsType[refusal](err); r.partly {
		return
	}
	for _, n := range batch {
		if n.Event == opened {
			c.unsay(c.name, n.Alert.ID)
		}
	}
}

// remind sends the open alerts again, if that is due and the receiver needs it.
func (c *courier) remind() {
	if time.Now().Before(c.nextReminder) {
		return
	}
	c.nextReminder = time.Now().Add(remindEvery)
	var open []notice
	c.mu.Lock()
	send := c.send
	for _, t := range c.alerts {
		if was, heard := t.Told[c.name]; c.reminds && heard && !was.Refused {
			open = append(open, notice{Event: reminded, Alert: t.Alert, Was: was.identity})
		}
	}
	c.mu.Unlock()
	for batch := range slices.Chunk(open, maxDigest) {
		if err := send(c.sending, message{c.opts.Dataset, batch}); err != nil {
			c.metrics.retries.WithLabelValues(c.name).Inc()
			c.opts.Log.Warn("open alerts could not be renewed", "channel", c.name, "error", err)
			return
		}
	}
}
