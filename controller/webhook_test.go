package controller

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// A receiver notes each post, and answers with a status that the test sets.
type receiver struct {
	url string

	mu     sync.Mutex
	status int
	heard  []string
}

func newReceiver(t *testing.T, status int) *receiver {
	r := &receiver{status: status}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		signature, e := hmac.New(sha256.New, []byte("key")), event{Alert: &Alert{}}
		signature.Write(body)
		if err := json.Unmarshal(body, &e); err != nil || request.Header.Get("Basalt-Signature") != fmt.Sprintf("sha256=%x", signature.Sum(nil)) {
			t.Errorf("%s with %v: %v", body, request.Header, err)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.heard = append(r.heard, fmt.Sprint(r.status, " ", e.Event, " ", e.Alert.Kind))
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(r.status)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) answer(status int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.status = status
}

func (r *receiver) posts() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.heard)
}

func TestAlertsAreRetriedUntilDeliveredAndThenResolved(t *testing.T) {
	to, r := newReceiver(t, http.StatusBadGateway), newRig(t)
	r.must(r.a().CreateWebhook(WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	r.stop()
	pulled := r.pull(slot(0))
	r.start()
	await := func(post string) {
		r.eventually(post, func() bool {
			r.after(time.Second)
			r.notify(t.Context(), r.a(), r.alerts())
			return slices.Contains(to.posts(), post)
		})
	}
	await("502 raised drive_missing")
	to.answer(http.StatusNoContent)
	await("204 raised drive_missing")
	r.plug(pulled)
	await("204 resolved drive_missing")
}

func TestADeliveryIsGivenUpAndFollowsNoRedirect(t *testing.T) {
	to, r := newReceiver(t, http.StatusTemporaryRedirect), newRig(t)
	r.must(r.a().CreateWebhook(WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	if result, err := r.a().TestWebhook(t.Context(), "ops"); err != nil || result.Delivered || !strings.Contains(result.Error, "307") || len(to.posts()) != 1 {
		t.Fatal(result, err, to.posts())
	}
	w := &webhook{webhookRecord: webhookRecord{URL: to.url, Secret: "key", MinSeverity: Critical}}
	w.queue(r.a(), []Alert{{Kind: "array_full", Severity: Critical}, {Kind: "array_filling", Severity: Warning}})
	for range 2 * webhookAttempts {
		w.drain(t.Context(), r.a())
	}
	if got := to.posts()[1:]; !slices.Equal(got, slices.Repeat([]string{"307 raised array_full"}, webhookAttempts)) {
		t.Fatal(got)
	}
	for n := range 2 * maxWaitingEvents {
		w.queue(r.a(), []Alert{{Kind: fmt.Sprint(n), Severity: Critical}})
	}
	if len(w.waiting) != maxWaitingEvents {
		t.Fatalf("%d events wait", len(w.waiting))
	}
}

// Nothing is dialled here.
func TestLinkLocalAddressesAreRefused(t *testing.T) {
	for address, refused := range map[string]bool{"169.254.0.1:80": true, "[::ffff:169.254.0.1]:80": true, "[fe80::1%eth0]:80": true, "192.0.2.1:443": false} {
		if err := checkDestination(address); (err != nil) != refused {
			t.Errorf("%s: %v", address, err)
		}
	}
}
