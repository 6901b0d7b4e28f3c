package notify_test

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

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/test/rig"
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
		var e struct {
			Event string
			Alert alert.Alert
		}
		signature := hmac.New(sha256.New, []byte("key"))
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
	to, r := newReceiver(t, http.StatusBadGateway), rig.New(t)
	r.Must(r.Rooms().Destinations.Webhooks.Create(notify.WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	r.Stop()
	pulled := r.Pull(rig.Slot(0))
	r.Start()
	await := func(post string) {
		r.Eventually(post, func() bool {
			r.After(time.Second)
			return slices.Contains(to.posts(), post)
		})
	}
	await("502 raised drive_missing")
	to.answer(http.StatusNoContent)
	await("204 raised drive_missing")
	r.Plug(pulled)
	await("204 resolved drive_missing")
}

func TestNoClockPutsOffARetry(t *testing.T) {
	to, r := newReceiver(t, http.StatusBadGateway), rig.New(t)
	r.Must(r.Rooms().Destinations.Webhooks.Create(notify.WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	r.Wrong.Store(int64(time.Hour))
	await := func(posts int) {
		r.Eventually("a post", func() bool {
			r.After(time.Second)
			return len(to.posts()) >= posts
		})
	}
	await(2)
	r.Wrong.Store(int64(-365 * clock.Day))
	await(len(to.posts()) + 2)
}

func TestADeliveryIsGivenUpAndFollowsNoRedirect(t *testing.T) {
	to, r := newReceiver(t, http.StatusTemporaryRedirect), rig.New(t)
	r.Must(r.Rooms().Destinations.Webhooks.Create(notify.WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	if result, err := r.Rooms().Destinations.Webhooks.Test(t.Context(), "ops"); err != nil || result.Delivered || !strings.Contains(result.Error, "307") || len(to.posts()) != 1 {
		t.Fatal(result, err, to.posts())
	}
	queue, attempt := r.Rooms().Destinations.Outbox(to.url, "key")
	queue(alert.Alert{Kind: "array_full", Severity: alert.Critical}, alert.Alert{Kind: "array_filling", Severity: alert.Warning})
	for range 2 * notify.WebhookAttempts {
		attempt()
	}
	if got := to.posts()[1:]; !slices.Equal(got, slices.Repeat([]string{"307 raised array_full"}, notify.WebhookAttempts)) {
		t.Fatal(got)
	}
	var waiting int
	for n := range 2 * notify.MaxWaitingEvents {
		waiting = queue(alert.Alert{Kind: fmt.Sprint(n), Severity: alert.Critical})
	}
	if waiting != notify.MaxWaitingEvents {
		t.Fatalf("%d events wait", waiting)
	}
}
