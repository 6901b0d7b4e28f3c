package events

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"syscall"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
)

const (
	// A post is tried so often, with pauses that double from webhookRetry: for some 20 minutes in all.
	webhookAttempts = 9
	webhookRetry    = 5 * time.Second
	webhookTimeout  = 10 * time.Second
	// maxWaitingEvents has room for an alert about every drive.
	maxWaitingEvents = 64
)

// An event is the body of a post.
type event struct {
	ID    string       `json:"id"` // the same in each attempt
	Event string       `json:"event"`
	Array string       `json:"array"`
	At    time.Time    `json:"at"`
	Text  string       `json:"text"` // what chat services show
	Alert *alert.Alert `json:"alert,omitempty"`
}

func (hooks *Webhooks) newEvent(what, text string, about *alert.Alert) event {
	return event{rand.Text(), what, hooks.catalog.ArrayID(), hooks.catalog.Time.Stamp(), fmt.Sprintf("Basalt %.8s: %s", hooks.catalog.ArrayID(), text), about}
}

// An outbox is what a webhook has been told, and what waits for it. Posts go one at a time, in order.
type outbox struct {
	told     map[string]alert.Alert // by subject
	waiting  []event
	posting  bool
	failures int           // of the first that waits
	retryAt  time.Duration // an uptime
}

// Notify queues whatever has changed since the last round, and starts the posts that are due.
func (hooks *Webhooks) Notify(ctx context.Context, alerts []alert.Alert) {
	hooks.mu.RLock()
	defer hooks.mu.RUnlock()
	for _, w := range hooks.named.Scan {
		w.mu.Lock()
		w.queue(hooks, alerts)
		if !w.posting && len(w.waiting) > 0 && hooks.catalog.Time.Uptime() >= w.retryAt {
			w.posting = true
			hooks.posts.Go(func() { w.drain(ctx, hooks) })
		}
		w.mu.Unlock()
	}
}

// Close waits for the posts under way, whose context should have ended.
func (hooks *Webhooks) Close() error {
	hooks.posts.Wait()
	return nil
}

// queue leaves a change untold while the outbox is full, so a later round finds it again.
func (w *webhook) queue(hooks *Webhooks, alerts []alert.Alert) {
	if w.told == nil {
		w.told = map[string]alert.Alert{}
	}
	gone := maps.Clone(w.told)
	for _, present := range alerts {
		before, known := w.told[present.Subject()]
		delete(gone, present.Subject())
		wanted := known || present.Severity == alert.Critical || w.MinSeverity == alert.Warning
		if wanted && before.Severity != present.Severity && len(w.waiting) < maxWaitingEvents {
			w.told[present.Subject()] = present
			w.waiting = append(w.waiting, hooks.newEvent("raised", present.Severity+": "+present.Message, &present))
		}
	}
	for _, subject := range slices.Sorted(maps.Keys(gone)) {
		if past := gone[subject]; len(w.waiting) < maxWaitingEvents {
			delete(w.told, subject)
			w.waiting = append(w.waiting, hooks.newEvent("resolved", "resolved: "+past.Message, &past))
		}
	}
}

func (w *webhook) drain(ctx context.Context, hooks *Webhooks) {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer func() { w.posting = false }()
	for len(w.waiting) > 0 {
		first := w.waiting[0]
		w.mu.Unlock()
		result := w.deliver(ctx, hooks, first)
		w.mu.Lock()
		if !result.Delivered {
			if w.failures++; w.failures < webhookAttempts {
				w.retryAt = hooks.catalog.Time.Uptime() + webhookRetry<<(w.failures-1)
				return
			}
			hooks.catalog.Log.Warn("an alert was not delivered", "webhook", w.Name, "error", result.Error)
		}
		w.waiting, w.failures = w.waiting[1:], 0
	}
}

// Test posts a test event, once, and waits to see how it goes.
func (hooks *Webhooks) Test(ctx context.Context, name string) (Delivery, error) {
	w, err := hooks.find(name)
	if err != nil {
		return Delivery{}, err
	}
	return w.deliver(ctx, hooks, hooks.newEvent("test", "this is a test of webhook "+name, nil)), nil
}

func (w *webhook) deliver(ctx context.Context, hooks *Webhooks, e event) Delivery {
	result := Delivery{At: hooks.catalog.Time.Stamp(), Delivered: true}
	if err := w.post(ctx, e); err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err // without the URL
		}
		result.Delivered, result.Error = false, clip(err.Error(), maxAuditText)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.last = &result
	return result
}

// httpClient goes only where the administrator said: through no proxy, and after no redirect.
var httpClient = &http.Client{
	Timeout:       webhookTimeout,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Transport: &http.Transport{
		DisableKeepAlives: true, MaxResponseHeaderBytes: 16 << 10,
		DialContext: (&net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkDestination(address) }}).DialContext,
	},
}

// checkDestination keeps posts from link-local addresses, where clouds serve a machine's credentials.
func checkDestination(address string) error {
	peer, err := netip.ParseAddrPort(address)
	if err == nil && peer.Addr().Unmap().IsLinkLocalUnicast() {
		return errors.New("link-local addresses are refused")
	}
	return err
}

func (r webhookRecord) post(ctx context.Context, e event) error {
	body, err := json.Marshal(e)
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
