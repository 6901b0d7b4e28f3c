// Package notify tells people what has happened, by webhook, mail and syslog.
//
// It never holds up the array: each destination has a bounded queue and a goroutine of its own. It calls no
// host that the administrator has not named, and never gives out a secret. To read it, start with set.go for
// what the three kinds of destination share, and outbox.go for how a message gets to one.
package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/events"
)

// closingGrace lets the last messages out, such as who shut the array down.
const closingGrace = 2 * time.Second

// Destinations is all of an array's.
type Destinations struct {
	Webhooks *Set[WebhookSpec, Webhook]
	Mail     *Set[MailSpec, Mail]
	Syslog   *Set[SyslogSpec, Syslog]

	courier *courier
}

// Load reads them. Nothing is sent until there is something to tell.
func Load(cat *catalog.Catalog, arrayName func() string) (*Destinations, error) {
	c := &courier{catalog: cat, arrayName: arrayName}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	webhooks, webhooksErr := load[WebhookSpec, Webhook](c, webhookRecords, "webhook")
	mail, mailErr := load[MailSpec, Mail](c, mailRecords, "mail destination")
	syslog, syslogErr := load[SyslogSpec, Syslog](c, syslogRecords, "syslog destination")
	return &Destinations{webhooks, mail, syslog, c}, cmp.Or(webhooksErr, mailErr, syslogErr)
}

func (d *Destinations) outboxes() []*outbox {
	return slices.Concat(d.Webhooks.outboxes(), d.Mail.outboxes(), d.Syslog.outboxes())
}

// SendAlerts is given the present alerts in each round. It queues what has changed, and starts the deliveries that are due.
func (d *Destinations) SendAlerts(alerts []alert.Alert) {
	alerts = slices.SortedStableFunc(slices.Values(alerts), alert.WorstFirst) // should a queue have no room for all
	for _, o := range d.outboxes() {
		o.queueChanges(alerts)
		o.startIfDue()
	}
}

// SendEvent passes on an event that is not an alert's. A failure to deliver stays here, or it would feed on itself.
func (d *Destinations) SendEvent(e events.Event) {
	if e.Kind != events.DeliveryFailed {
		d.offer(message{id: rand.Text(), what: happened, at: e.At, severity: e.Severity, text: e.Message, event: &e})
	}
}

// SendAudit passes on an entry of the audit log.
func (d *Destinations) SendAudit(e events.AuditEntry) {
	d.offer(message{what: audited, at: e.At, audit: &e})
}

func (d *Destinations) offer(m message) {
	for _, o := range d.outboxes() {
		if o.to.takes(m) {
			o.queue(m)
			o.startIfDue()
		}
	}
}

// Close gives the deliveries that are under way a moment, and then ends them.
func (d *Destinations) Close() error {
	c := d.courier
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	defer c.cancel()
	defer time.AfterFunc(closingGrace, c.cancel).Stop()
	c.deliveries.Wait()
	return nil
}

// A courier is what the deliveries of one array share.
type courier struct {
	catalog   *catalog.Catalog
	arrayName func() string
	ctx       context.Context
	cancel    context.CancelFunc

	mu         sync.Mutex
	closed     bool
	deliveries sync.WaitGroup
}

func (c *courier) start(delivery func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.deliveries.Go(delivery)
	}
}

// What a message tells of.
const (
	raised   = "raised"
	resolved = "resolved"
	tested   = "test"
	happened = "event"
	audited  = "audit"
	// These two are notices, about the destination itself.
	changed = "changed"
	deleted = "deleted"
)

// A message is one thing to tell, in no destination's form yet. It has at most one of alert, event and audit.
type message struct {
	id             string // the same in each attempt
	what           string
	at             time.Time
	severity, text string
	alert          *alert.Alert
	event          *events.Event
	audit          *events.AuditEntry
}

func (c *courier) newMessage(what, text string, about *alert.Alert) message {
	m := message{id: rand.Text(), what: what, at: c.catalog.Time.Stamp(), text: text, alert: about}
	if about != nil {
		m.severity = about.Severity
	}
	return m
}

// headline is the text, after a word on how bad it is.
func (m message) headline() string {
	switch m.what {
	case resolved:
		return resolved + ": " + m.text
	case tested:
		return m.text
	}
	return m.severity + ": " + m.text
}

// An origin is the array that a message comes from.
type origin struct{ id, name string }
