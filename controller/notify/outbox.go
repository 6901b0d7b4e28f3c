package notify

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify/mail"
	"github.com/basalt-storage/basalt/controller/shell"
)

const (
	// The pauses between attempts double from firstPause.
	firstPause = 5 * time.Second
	// complainAfter so many failures in a row, the history is told.
	complainAfter = 3
	maxErrorText  = 400
)

// A receiver is a destination as its outbox sees it. It never changes.
type receiver interface {
	heading() header
	manners() manners
	// takes says whether it wants an event, or an entry of the audit log. Each takes alerts.
	takes(message) bool
	send(context.Context, origin, []message) error
}

// manners are how one kind of destination is sent to.
type manners struct {
	maxWaiting, batch int
	timeout           time.Duration
	longestPause      time.Duration
	attempts          int // before a batch is dropped; 0 for no end
	// After a burst of deliveries, there is one for each spacing.
	burst   int
	spacing time.Duration
}

// A Delivery is how one attempt went.
type Delivery struct {
	At        time.Time `json:"at"`
	Delivered bool      `json:"delivered"`
	Error     string    `json:"error,omitempty"`
}

// Progress is how a destination has fared since the controller started, or since it was last changed.
type Progress struct {
	Last    *Delivery `json:"last_delivery,omitempty" doc:"Since the controller started."`
	Waiting int       `json:"waiting" doc:"Messages that have yet to be delivered."`
	Dropped int       `json:"dropped" doc:"Messages that never will be, since the controller started."`
}

// An outbox is what a destination has been told, and what waits for it. Messages go in order.
type outbox struct {
	*courier
	to    receiver
	title string

	mu         sync.Mutex             // guards what follows
	told       map[string]alert.Alert // by subject
	waiting    []message
	delivering bool
	retired    bool
	failures   int // in a row
	last       *Delivery
	dropped    int
	// Both are uptimes. Each delivery moves spent on by one spacing.
	notBefore, spent time.Duration
}

func (o *outbox) progress() Progress {
	o.mu.Lock()
	defer o.mu.Unlock()
	return Progress{o.last, len(o.waiting), o.dropped}
}

// retire lets the delivery that is under way be the last, and returns what is not known to have arrived.
func (o *outbox) retire() []message {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.retired = true
	return slices.Clone(o.waiting)
}

// inherit keeps a change from wiping out events and the audit log on their way. The next round finds the alerts again.
func (o *outbox) inherit(undelivered []message) {
	for _, m := range undelivered {
		if m.alert == nil && o.to.takes(m) {
			o.queue(m)
		}
	}
}

func (o *outbox) hasRoom() bool { return len(o.waiting) < o.to.manners().maxWaiting }

func (o *outbox) queue(m message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.hasRoom() {
		o.waiting = append(o.waiting, m)
	} else {
		o.dropped++
	}
}

// queueChanges leaves a change untold while the outbox is full, so a later round finds it again.
func (o *outbox) queueChanges(alerts []alert.Alert) {
	o.mu.Lock()
	defer o.mu.Unlock()
	gone := maps.Clone(o.told)
	for _, present := range alerts {
		before, known := o.told[present.Subject()]
		delete(gone, present.Subject())
		if (known || o.to.heading().wants(present.Severity)) && before.Severity != present.Severity && o.hasRoom() {
			o.told[present.Subject()] = present
			o.waiting = append(o.waiting, o.newMessage(raised, present.Message, &present))
		}
	}
	for _, subject := range slices.Sorted(maps.Keys(gone)) {
		if past := gone[subject]; o.hasRoom() {
			delete(o.told, subject)
			o.waiting = append(o.waiting, o.newMessage(resolved, past.Message, &past))
		}
	}
}

func (o *outbox) isDue() bool {
	return len(o.waiting) > 0 && !o.retired && o.catalog.Time.Uptime() >= o.notBefore
}

func (o *outbox) startIfDue() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.delivering && o.isDue() {
		o.delivering = true
		o.start(o.drain)
	}
}

func (o *outbox) drain() {
	for batch := o.nextBatch(); batch != nil; batch = o.nextBatch() {
		result, err := o.deliver(o.ctx, batch)
		if o.settle(len(batch), err) {
			o.catalog.Log.Warn("messages are not being delivered", "destination", o.title, "error", result.Error)
			o.catalog.NoteEvent(events.DeliveryFailed, o.title, "the "+o.title+" is not getting its messages: "+result.Error)
		}
	}
}

func (o *outbox) nextBatch() []message {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.delivering = o.isDue() && o.ctx.Err() == nil; !o.delivering {
		return nil
	}
	return slices.Clone(o.waiting[:min(len(o.waiting), o.to.manners().batch)])
}

// settle takes the outcome of an attempt at the first messages that wait, and says whether it is time to complain.
func (o *outbox) settle(count int, err error) (complain bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	m, now := o.to.manners(), o.catalog.Time.Uptime()
	if err != nil && !errors.Is(err, mail.ErrSomeRefused) {
		if o.failures++; o.failures != m.attempts {
			o.notBefore = now + min(firstPause<<min(o.failures-1, 16), m.longestPause)
			return o.failures == complainAfter
		}
		o.dropped += count
	}
	o.waiting, o.failures = slices.Delete(o.waiting, 0, count), 0
	o.spent = max(o.spent, now) + m.spacing
	o.notBefore = o.spent - time.Duration(m.burst-1)*m.spacing
	return err != nil
}

func (o *outbox) deliver(ctx context.Context, batch []message) (Delivery, error) {
	ctx, cancel := context.WithTimeout(ctx, o.to.manners().timeout)
	defer cancel()
	result := Delivery{At: o.catalog.Time.Stamp(), Delivered: true}
	err := o.to.send(ctx, origin{o.catalog.ArrayID(), o.arrayName()}, batch)
	if err != nil {
		result.Delivered, result.Error = false, shell.Clip(shell.Printable(err.Error()), maxErrorText)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !errors.Is(ctx.Err(), context.Canceled) { // a test that its caller gave up says nothing of the destination
		o.last = &result
	}
	return result, err
}
