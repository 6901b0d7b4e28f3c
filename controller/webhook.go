package controller

import (
	"cmp"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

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

const webhookRecords Records[webhookRecord] = "webhook"

type webhookRecord struct {
	ID          id     `json:"id"`
	Name        string `json:"name"`
	URL         string `json:"url"`
	Secret      string `json:"secret,omitempty"`
	MinSeverity string `json:"min_severity"`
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

func (a *Array) loadWebhooks() error {
	return webhookRecords.Each(a, func(_ string, r webhookRecord) error {
		a.webhooks.Set(r.Name, &webhook{webhookRecord: r})
		return nil
	})
}

func (a *Array) findWebhook(name string) (*webhook, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if w, ok := a.webhooks.Get(name); ok {
		return w, nil
	}
	return nil, refuse(NotFound, "there is no webhook %.80q", name)
}

// Webhooks lists webhooks by name.
func (a *Array) Webhooks(at Cursor) Page[Webhook] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.webhooks, at, (*webhook).describe)
}

// Webhook describes one webhook.
func (a *Array) Webhook(name string) (Webhook, error) {
	w, err := a.findWebhook(name)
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

// CreateWebhook adds a webhook, which is then told of the present alerts too.
func (a *Array) CreateWebhook(spec WebhookSpec) (Webhook, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.webhooks.Len() >= MaxWebhooks {
		return Webhook{}, refuse(Conflict, "the limit of %d webhooks is reached", MaxWebhooks)
	}
	return a.saveWebhook(webhookRecord{}, spec)
}

// ChangeWebhook changes a webhook, which is then told of the present alerts again.
func (a *Array) ChangeWebhook(name string, spec WebhookSpec) (Webhook, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	w, err := a.findWebhook(name)
	if err != nil {
		return Webhook{}, err
	}
	return a.saveWebhook(w.webhookRecord, spec)
}

// saveWebhook makes a new object, so that a delivery under way can read the old one's record.
func (a *Array) saveWebhook(before webhookRecord, spec WebhookSpec) (Webhook, error) {
	w := &webhook{webhookRecord: webhookRecord{
		before.ID, cmp.Or(spec.Name, before.Name), cmp.Or(strings.TrimSpace(spec.URL), before.URL),
		*cmp.Or(spec.Secret, &before.Secret), cmp.Or(spec.MinSeverity, before.MinSeverity, Warning),
	}}
	if err := cmp.Or(CheckName(w.Name), w.check()); err != nil {
		return Webhook{}, err
	}
	if other, taken := a.webhooks.Get(w.Name); taken && other.ID != w.ID {
		return Webhook{}, clash("name", "there is already a webhook %q", w.Name)
	}
	err := a.commit(func(t *engine.Txn) {
		if w.ID == 0 {
			w.ID = a.newID()
		}
		webhookRecords.put(t, w.ID.key(), w.webhookRecord)
	}, func() {
		a.webhooks.Delete(before.Name)
		a.webhooks.Set(w.Name, w)
	})
	return w.describe(), err
}

// check never quotes the URL.
func (r webhookRecord) check() error {
	address, err := url.Parse(r.URL)
	switch {
	case len(r.URL) > MaxWebhookURL:
		return invalid("url", "a URL has at most %d characters", MaxWebhookURL)
	case err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "":
		return invalid("url", "give a whole URL, starting with http:// or https://")
	case len(r.Secret) > MaxWebhookSecret:
		return invalid("secret", "a secret has at most %d characters", MaxWebhookSecret)
	case r.MinSeverity != Warning && r.MinSeverity != Critical:
		return invalid("min_severity", "the severity is %q or %q", Warning, Critical)
	}
	return nil
}

// DeleteWebhook removes a webhook, and forgets what had not been delivered.
func (a *Array) DeleteWebhook(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	w, err := a.findWebhook(name)
	if err != nil {
		return err
	}
	return a.commit(func(t *engine.Txn) { webhookRecords.delete(t, w.ID.key()) }, func() { a.webhooks.Delete(name) })
}
