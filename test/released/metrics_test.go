package released

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// fleetingMetrics show only during a rebuild or a job, or on drives that report their health. All
// that is held of them is that the program still has their names.
var fleetingMetrics = []string{
	"array_rebuild_ratio", "array_rebuild_bytes_per_second", "array_rebuild_remaining_seconds",
	"job_progress_ratio", "job_bytes_per_second", "job_paused", "job_remaining_seconds",
	"drive_wear_ratio", "drive_temperature_celsius", "drive_temperature_limit_celsius",
}

// listedLabels take their values from a fixed list, so queries spell those out.
var listedLabels = []string{"state", "severity", "matrix"}

func metricsOf(t *testing.T, program string) facts {
	a := serve(t, program)
	a.furnish()
	request, err := http.NewRequestWithContext(a.ctx, http.MethodGet, a.URL+"/metrics", nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+a.Token)
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(t, err)

	f := metricFacts(t, string(page))
	code, err := os.ReadFile(program)
	must(t, err)
	for _, name := range fleetingMetrics {
		if bytes.Contains(code, []byte(name)) {
			f.add("basalt_"+name, "is named in the program")
		}
	}
	return f
}

func metricFacts(t *testing.T, page string) facts {
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(page))
	must(t, err)
	f := facts{}
	for name, family := range families {
		f.add(name, "is a %s", strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				if f.add(name, "has the label %s", label.GetName()); slices.Contains(listedLabels, label.GetName()) {
					f.add(name, "has a series with %s=%s", label.GetName(), label.GetValue())
				}
			}
		}
	}
	return f
}

func TestTheComparisonOfMetrics(t *testing.T) {
	const page = "# TYPE reads_total counter\nreads_total{volume=\"a\",state=\"up\"} 1\n"
	expectBreaks(t, page, metricFacts, []change{
		{"a metric goes", "reads_total", "gets_total", "reads_total: is a counter"},
		{"a type changes", "counter", "gauge", "reads_total: is a counter"},
		{"a label goes", "volume=", "name=", "has the label volume"},
		{"a state goes", `"up"`, `"online"`, "has a series with state=up"},

		{"an object has another name", `"a"`, `"b"`, ""},
		{"a label is added", "{", `{pool="p",`, ""},
		{"a metric is added", "# TYPE", "writes_total 2\n# TYPE", ""},
	})
}
