package api

import (
	"net/http"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

func TestPrometheusReadsTheMetrics(t *testing.T) {
	c := newClient(t)
	scrape := func(want map[string]float64) {
		t.Helper()
		parser := expfmt.NewTextParser(model.LegacyValidation)
		families, err := parser.TextToMetricFamilies(c.send(http.MethodGet, metricsPath, "").Body)
		if err != nil {
			t.Fatal(err)
		}
		for name, value := range want {
			series := families[name].GetMetric()
			if len(series) == 0 || series[0].GetGauge().GetValue()+series[0].GetCounter().GetValue() != value {
				t.Errorf("%s is %v, want %v first", name, series, value)
			}
		}
	}
	scrape(map[string]float64{"basalt_array_state": 1}) // unconfigured
	c.expect(t, http.StatusCreated, "POST /array", "")
	c.expect(t, http.StatusCreated, "POST /volumes", tenGiB)
	c.expect(t, http.StatusCreated, "POST /caches", `{"name": "c", "size": "16M", "listen": "127.0.0.1:0"}`)
	c.expect(t, http.StatusOK, "PATCH /settings", `{"sync_above_percent": 95}`)
	scrape(map[string]float64{
		"basalt_array_state": 0, "basalt_array_parity": 2, "basalt_volume_size_bytes": 10 << 30, "basalt_volume_reads_total": 0,
		"basalt_memcached_size_bytes": 16 << 20, "basalt_switch_sync_above_ratio": 0.95, "basalt_drive_online": 1, "basalt_scheduler_slow": 0,
		"basalt_array_rebuild_room": 1, "basalt_array_slowed_seconds_total": 0,
	})
}
