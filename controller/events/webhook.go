// Package events tells people what has happened: it posts alerts to webhooks, and keeps the audit log.
//
// Neither may hold up the array. A post has a goroutine and a bounded queue of its own, and an entry of the
// audit log is in memory before it is on the drives. Neither ever gives out a secret.
package events

import (
	"cmp"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	MaxWebhooks      = 8
	MaxWebhookURL    = 2048
	MaxWebhookSecret = 256
)

// Webhooks is all of an array's.
type Webhooks struct {
	catalog *catalog.Catalog
	posts   sync.WaitGroup

	mu    sync.RWMutex
	named paging.Index[*webhook]
}

// Webhook describes an address to which alerts are posted.
type Webhook struct {
	Name        string    `json:"name"`
	Origin      string    `json:"origin" doc:"The scheme and host of its URL. The rest is often a secret, and is never returned."`
	MinSeverity string    `json:"min_severity" enum:"warning,critical"`
	Signed      bool      `json:"signed" doc:"It has a secret."`
	Last        *Delivery `json:"last_delivery,omitempty" doc:"Since the controller started."`
}

// A Delivery is how one attempt to post went.
type Delivery struct {
	At        time.Time `json:"at"`
	Delivered bool      `json:"delivered"`
	Error     string    `json:"error,omitempty"`
}

const webhookRecords catalog.Records[webhookRecord] = "webhook"

type webhookRecord struct {
	ID          catalog.ID `json:"id"`
	Name        string     `json:"name"`
	URL         string     `json:"url"`
	Secret      string     `json:"secret,omitempty"`
	MinSeverity string     `json:"min_severity"`
}

type webhook struct {
	webhookRecord

	mu   sync.Mutex // guards what follows
	last *Delivery
	outbox
}

func (w *webhook) describe() Webhook {
	w.mu.Lock()
	defer w.mu.Unlock()
	d := Webhook{Name: w.Name, MinSeverity: w.MinSeverity, Signed: w.Secret != "", Last: w.last}
	if address, err := url.Parse(w.URL); err == nil {
		d.Origin = address.Scheme + "://" + address.Host
	}
	return d
}

// LoadWebhooks reads them. Nothing is posted until Notify.
func LoadWebhooks(cat *catalog.Catalog) (*Webhooks, error) {
	hooks := &Webhooks{catalog: cat}
	return hooks, webhookRecords.Each(cat, func(_ string, r webhookRecord) error {
		hooks.named.Set(r.Name, &webhook{webhookRecord: r})
		return nil
	})
}

func (hooks *Webhooks) find(name string) (*webhook, error) {
	hooks.mu.RLock()
	defer hooks.mu.RUnlock()
	if w, ok := hooks.named.Get(name); ok {
		return w, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no webhook %.80q", name)
}

// List lists webhooks by name.
func (hooks *Webhooks) List(at paging.Cursor) paging.Page[Webhook] {
	hooks.mu.RLock()
	defer hooks.mu.RUnlock()
	return paging.Of(&hooks.named, at, (*webhook).describe)
}

// Get describes one webhook.
func (hooks *Webhooks) Get(name string) (Webhook, error) {
	w, err := hooks.find(name)
	if err != nil {
		return Webhook{}, err
	}
	return w.describe(), nil
}

// WebhookSpec holds what can be said about a webhook. What is empty or nil stays as it is.
type WebhookSpec struct {
	Name, URL   string
	Secret      *string // signs each post; an empty one removes it
	MinSeverity string  // the default is Warning
}

// Create adds a webhook, which is then told of the present alerts too.
func (hooks *Webhooks) Create(spec WebhookSpec) (Webhook, error) {
	hooks.catalog.BeginChange()
	defer hooks.catalog.EndChange()
	if hooks.named.Len() >= MaxWebhooks {
		return Webhook{}, refusal.New(refusal.Conflict, "the limit of %d webhooks is reached", MaxWebhooks)
	}
	return hooks.save(webhookRecord{}, spec)
}

// Change changes a webhook, which is then told of the present alerts again.
func (hooks *Webhooks) Change(name string, spec WebhookSpec) (Webhook, error) {
	hooks.catalog.BeginChange()
	defer hooks.catalog.EndChange()
	w, err := hooks.find(name)
	if err != nil {
		return Webhook{}, err
	}
	return hooks.save(w.webhookRecord, spec)
}

// save makes a new object, so that a delivery under way can read the old one's record.
func (hooks *Webhooks) save(before webhookRecord, spec WebhookSpec) (Webhook, error) {
	w := &webhook{webhookRecord: webhookRecord{
		before.ID, cmp.Or(spec.Name, before.Name), cmp.Or(strings.TrimSpace(spec.URL), before.URL),
		*cmp.Or(spec.Secret, &before.Secret), cmp.Or(spec.MinSeverity, before.MinSeverity, alert.Warning),
	}}
	if err := cmp.Or(catalog.CheckName(w.Name), w.check()); err != nil {
		return Webhook{}, err
	}
	if other, taken := hooks.named.Get(w.Name); taken && other.ID != w.ID {
		return Webhook{}, refusal.Clash("name", "there is already a webhook %q", w.Name)
	}
	err := hooks.catalog.Commit(&hooks.mu, func(t *engine.Txn) {
		if w.ID == 0 {
			w.ID = hooks.catalog.NewID()
		}
		webhookRecords.Put(t, w.ID.Key(), w.webhookRecord)
	}, func() {
		hooks.named.Delete(before.Name)
		hooks.named.Set(w.Name, w)
	})
	return w.describe(), err
}

// check never quotes the URL.
func (r webhookRecord) check() error {
	address, err := url.Parse(r.URL)
	switch {
	case len(r.URL) > MaxWebhookURL:
		return refusal.BadField("url", "a URL has at most %d characters", MaxWebhookURL)
	case err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "":
		return refusal.BadField("url", "give a whole URL, starting with http:// or https://")
	case len(r.Secret) > MaxWebhookSecret:
		return refusal.BadField("secret", "a secret has at most %d characters", MaxWebhookSecret)
	case r.MinSeverity != alert.Warning && r.MinSeverity != alert.Critical:
		return refusal.BadField("min_severity", "the severity is %q or %q", alert.Warning, alert.Critical)
	}
	return nil
}

// Delete removes a webhook, and forgets what had not been delivered.
func (hooks *Webhooks) Delete(name string) error {
	hooks.catalog.BeginChange()
	defer hooks.catalog.EndChange()
	w, err := hooks.find(name)
	if err != nil {
		return err
	}
	return hooks.catalog.Commit(&hooks.mu, func(t *engine.Txn) { webhookRecords.Remove(t, w.ID.Key()) }, func() { hooks.named.Delete(name) })
}
