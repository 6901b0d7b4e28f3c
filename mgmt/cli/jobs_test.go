package cli

import (
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/controller/jobs"
)

func TestAJobsRowSaysWhatItIsDoing(t *testing.T) {
	for want, j := range map[string]jobs.Job{
		"/dev/sdc " + inBytes(5<<20) + "/s, 2m10s left": {Drive: "/dev/sdc", BytesPerSecond: 5 << 20, SecondsLeft: new(int64(130))},
		"paused":           {Paused: true},
		"being cancelled":  {Cancelled: true},
		"it was cancelled": {Cancelled: true, Error: "it was cancelled"},
	} {
		if row := jobTable.row(j); !slices.Contains(row, want) {
			t.Errorf("%q is not in %q", want, row)
		}
	}
}
