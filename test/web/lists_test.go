package web_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestRowsAreSortedFilteredAndDeletedTogether(t *testing.T) {
	s := newScene(t)
	for name, size := range map[string]string{"test-a": "1G", "test-b": "3G", "test-tiny": "1M", "mail": "9G"} {
		s.ok(s.server.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": name, "size": size}, nil))
	}
	_, err := s.server.Provision(t.Context(), "test-busy", 2<<30)
	s.ok(err)

	s.follow("Volumes", "Size")
	s.see("tbody tr", "mail")
	s.fill("q", "test size >= 1 GiB")
	s.await("tbody", "three rows, the largest first", func(text string) bool {
		return strings.HasPrefix(strings.TrimSpace(text), "test-b\t") && strings.Count(text, "test-") == 3
	})
	if strings.Contains(s.text("#list"), "Delete…") {
		t.Error("an action is offered with no row ticked")
	}
	run(s.browser, chromedp.Click(chromedp.CSS("[data-tick-all]")))
	s.inspect("volumes-ticked")
	s.follow("Delete…")
	s.see("main", "has to be detached first")
	s.inspect("several-question")
	if status := s.load(s.pointAt("Delete 3 volumes")); status != http.StatusUnprocessableEntity {
		t.Fatalf("deleting an attached volume gives %d", status)
	}
	s.see(".banner.bad[role=alert]:not([hidden])", "1 of 3 failed")
	s.inspect("several-failed")
	s.follow("Back to the list")
	s.await("tbody", "the attached volume alone", func(text string) bool {
		return strings.Contains(text, "test-busy") && strings.Count(text, "test-") == 1
	})
}
