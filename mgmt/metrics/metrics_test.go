package metrics

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
)

func TestADriveHasSeriesOnlyForWhatItSays(t *testing.T) {
	const serial = `"} 1\`
	var text bytes.Buffer
	w := bufio.NewWriter(&text)
	facts := drives.SelfReport{Nameplate: drives.Nameplate{Serial: serial}, WearPercent: new(7)}
	writeDrives(w, []drive{{ID: "a", SelfReport: facts}, {ID: "b"}})
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(&text)
	if err != nil {
		t.Fatal(err)
	}
	wear := families["basalt_drive_wear_ratio"].GetMetric()
	if len(wear) != 1 || wear[0].GetGauge().GetValue() != 0.07 || families["basalt_drive_temperature_celsius"] != nil {
		t.Errorf("%v", families)
	}
	if info := families["basalt_drive_info"].GetMetric(); len(info) != 2 || info[0].GetLabel()[3].GetValue() != serial {
		t.Errorf("%v", info)
	}
}

func TestOnlyRunningJobsHaveSeries(t *testing.T) {
	var text bytes.Buffer
	w := bufio.NewWriter(&text)
	writeJobs(w, []job{
		{ID: "a", State: jobs.Done},
		{ID: "b", State: jobs.Running, Paused: true},
		{ID: "c", State: jobs.Running, BytesPerSecond: 9, SecondsLeft: new(int64(7))},
	})
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(&text)
	paused, left := families["basalt_job_paused"].GetMetric(), families["basalt_job_remaining_seconds"].GetMetric()
	if err != nil || len(paused) != 2 || paused[0].GetGauge().GetValue() != 1 || len(left) != 1 || left[0].GetGauge().GetValue() != 7 {
		t.Errorf("%v, %v", families, err)
	}
}
