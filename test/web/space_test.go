package web_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestTheSnapshotsThatHoldTheSpaceAreOneClickAway(t *testing.T) {
	s := newScene(t)
	disk, err := s.server.Provision(t.Context(), "db", 1<<30)
	s.ok(err)
	for seed, step := range []struct {
		snapshot string
		size     int
	}{{"monday", 24 << 20}, {"tuesday", 4 << 20}, {"wednesday", 24 << 20}, {"", 16 << 20}} {
		s.ok(disk.WriteImage(t.Context(), s.image(uint64(seed), step.size)))
		if step.snapshot != "" {
			s.ok(s.server.Do(t.Context(), http.MethodPost, "/volumes/db/snapshots", harness.Object{"name": step.snapshot}, &harness.Object{}))
		}
	}
	s.ok(s.server.Do(t.Context(), http.MethodPost, "/array/collect", harness.Object{}, &harness.Job{}))
	s.open("/")
	s.see("#summary", "without snapshots")
	s.inspect("dashboard-with-snapshots")
	s.follow("See what uses the space")
	s.await("#list", "the largest first", func(text string) bool {
		largest := strings.Index(text, "db@wednesday")
		return largest >= 0 && largest < strings.Index(text, "db@monday") && largest < strings.Index(text, "db@tuesday")
	})
	s.see("#snapshots", "Deleting them all frees")
	s.see("#summary", "Measured")
	s.inspect("space")
}
