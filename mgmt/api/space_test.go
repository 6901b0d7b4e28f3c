package api

import (
	"net/http"
	"strings"
	"testing"
)

func TestSpaceIsInRESTAndTheMetrics(t *testing.T) {
	c := newFormatted(t)
	c.expect(t, http.StatusCreated, "POST /volumes", `{"name": "db", "size": "1G"}`)
	c.expect(t, http.StatusCreated, "POST /volumes/db/snapshots", `{"name": "monday"}`)
	for path, want := range map[string]string{
		Prefix + "/space": `"snapshots_bytes":0`, Prefix + "/array": `"space":{"volumes_bytes":`, Prefix + "/space/snapshots": `"name":"monday"`,
		Prefix + "/space/history": `"points":[{"at":`, metricsPath: `basalt_space_used_bytes{use="snapshots"} 0`,
	} {
		// Nothing is forecast yet, and a zero must not pass for a date.
		if got := c.send(http.MethodGet, path, "").Body.String(); !strings.Contains(got, want) || strings.Contains(got, "full_at") || strings.Contains(got, "space_full") {
			t.Errorf("%s lacks %s, or has a forecast: %s", path, want, got)
		}
	}
}
