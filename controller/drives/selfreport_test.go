package drives

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestWhatADriveSaysRaisesAlerts(t *testing.T) {
	for want, report := range map[string]SelfReport{
		"":                        {WearPercent: new(89), Temperature: new(75), TemperatureLimit: new(76)},
		"warning drive_worn ":     {WearPercent: new(90), Temperature: new(69)},
		"critical drive_worn ":    {WearPercent: new(100)},
		"warning drive_hot ":      {Temperature: new(70)},
		"critical drive_warning ": {Warning: "it is dying"},
	} {
		var got string
		for _, a := range memberAlerts(engine.Status{}, []Drive{{State: "online", SelfReport: report}}) {
			got += a.Key()
		}
		if got != want {
			t.Errorf("%+v raises %q, want %q", report, got, want)
		}
	}
}

func TestWhatIsKnownAgainstAMemberHasAnAlert(t *testing.T) {
	var kinds []string
	for _, a := range flawAlerts(Drive{State: "online", Behind: true, Suspect: true, UnresolvedRepairs: 9}) {
		kinds = append(kinds, a.Kind)
	}
	if fmt.Sprint(kinds) != "[drive_behind drive_suspect drive_repaired]" || flawAlerts(Drive{State: "missing", Behind: true}) != nil {
		t.Errorf("the alerts are %v", kinds)
	}
}

func TestAHungDriveIsAskedOnceAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			c         reportCache
			questions atomic.Int32
		)
		path, answers := filepath.Join(t.TempDir(), "sda"), make(chan SelfReport)
		after := func(d time.Duration) {
			time.Sleep(d)
			c.refresh([]string{path}, time.Now(), func(string) SelfReport { questions.Add(1); return <-answers })
			synctest.Wait()
		}
		expect := func(asked int32, serial string, measured bool) {
			t.Helper()
			synctest.Wait()
			if f := c.of(path); questions.Load() != asked || f.Serial != serial || (f.Temperature != nil) != measured {
				t.Errorf("after %d questions: %+v", questions.Load(), f)
			}
		}
		after(0)
		answers <- SelfReport{Nameplate: Nameplate{Serial: "A\x1b[2J\r\n\xff"}, Temperature: new(40)}
		after(askInterval - time.Second)
		expect(1, "A?[2J ?", true)
		after(time.Second)
		after(askInterval)
		expect(2, "A?[2J ?", true)
		after(reportLifetime)
		expect(2, "A?[2J ?", false)

		if err := os.WriteFile(path, nil, 0o600); err != nil { // another drive takes the path
			t.Error(err)
		}
		after(0)
		answers <- SelfReport{Nameplate: Nameplate{Serial: "LATE"}}
		expect(3, "", false)
		answers <- SelfReport{Nameplate: Nameplate{Serial: strings.Repeat("B", 1000)}}
		expect(3, strings.Repeat("B", maxNameplateText), false)
	})
}
