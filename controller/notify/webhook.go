package notify

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	MaxWebhookURL    = 2048
	MaxWebhookSecret = 256
)

// A post is tried for some 20 minutes. The queue has room for an alert about every drive.
var webhookManners = manners{maxWaiting: 64, batch: 1, timeout: 10 * time.Second, longestPause: time.Hour, attempts: 9}

// Webhook describes an address to which alerts are posted.
type Webhook struct {
	Name        string `json:"name"`
	Origin      string `json:"origin" doc:"The scheme and host of its URL. The rest is often a secret, and is never returned."`
	MinSeverity string `json:"min_severity" enum:"warning,critical"`
	Signed      bool   `json:"signed" doc:"It has a secret."`
	Progress
}

// WebhookSpec holds what can be said about a webhook. What is empty or nil stays as it is.
type WebhookSpec struct {
	Name, URL   string
	Secret      *string // signs each post; an empty one removes it
	MinSeverity string  // the default is Warning
}

const webhookRecords catalog.Records[webhookRecord] = "webhook"

type webhookRecord struct {
	header
	URL    string `json:"url"`
	Secret string `json:"secret,omitempty"`
}

func (webhookRecord) manners() manners { return webhookManners }

func (webhookRecord) takes(message) bool { return false }

func (r webhookRecord) describe(p Progress) Webhook {
	d := Webhook{Name: r.Name, MinSeverity: r.MinSeverity, Signed: r.Secret != "", Progress: p}
	if address, err := url.Parse(r.URL); err == nil {
		d.Origin = address.Scheme + "://" + address.Host
	}
	return d
}

// with never quotes the URL.
func (r webhookRecord) with(id catalog.ID, spec WebhookSpec) (_ record[WebhookSpec, Webhook], err error) {
	if r.header, err = r.edited(id, spec.Name, spec.MinSeverity); err != nil {
		return nil, err
	}
	r.URL, r.Secret = cmp.Or(strings.TrimSpace(spec.URL), r.URL), *cmp.Or(spec.Secret, &r.Secret)
	address, err := url.Parse(r.URL)
	switch {
	case len(r.URL) > MaxWebhookURL:
		return nil, refusal.BadField("url", "a URL has at most %d characters", MaxWebhookURL)
	case err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "":
		return nil, refusal.BadField("url", "give a whole URL, starting with http:// or https://")
	case len(r.Secret) > MaxWebhookSecret:
		return nil, refusal.BadField("secret", "a secret has at most %d characters", MaxWebhookSecret)
	}
	return r, nil
}

// A post is the body of a request.
type post struct {
	ID        string       `json:"id"`
	Event     string       `json:"event"`
	Array     string       `json:"array"`
	ArrayName string       `json:"array_name"`
	At        time.Time    `json:"at"`
	Text      string       `json:"text"` // what chat services show
	Alert     *alert.Alert `json:"alert,omitempty"`
}

// httpClient goes only where the administrator said: through no proxy, and after no redirect.
var httpClient = &http.Client{
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Transport:     &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: 16 << 10, DialContext: peer.Dialer.DialContext},
}

func (r webhookRecord) send(ctx context.Context, from origin, batch []message) error {
	m := batch[0]
	text := fmt.Sprintf("Basalt %s: %s", strings.TrimPrefix(from.name, "basalt-"), m.headline())
	err := r.post(ctx, post{m.id, m.what, from.id, from.name, m.at, text, m.alert})
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err // without the URL
	}
	return err
}

func (r webhookRecord) post(ctx context.Context, p post) error {
	body, err := json.Marshal(p)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "Basalt")
	if r.Secret != "" {
		signature := hmac.New(sha256.New, []byte(r.Secret))
		signature.Write(body)
		request.Header.Set("Basalt-Signature", fmt.Sprintf("sha256=%x", signature.Sum(nil)))
	}
	answer, err := httpClient.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode/100 != 2 {
		return fmt.Errorf("the answer was %d %s", answer.StatusCode, http.StatusText(answer.StatusCode))
	}
	return nil
}
