package metrics

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/basalt-storage/basalt/controller"
)

func TestADriveHasSeriesOnlyForWhatItSays(t *testing.T) {
	const serial = `"} 1\`
	var text bytes.Buffer
	w := bufio.NewWriter(&text)
	facts := controller.DriveFacts{Nameplate: controller.Nameplate{Serial: serial}, WearPercent: new(7)}
	writeDrives(w, []drive{{ID: "a", DriveFacts: facts}, {ID: "b"}})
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
