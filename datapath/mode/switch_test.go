package mode

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/sys/unix"
)

// steady runs a machine whose utilisation depends on the mode, and counts the switches.
func steady(s *Switch, inAsync, inSync float64) int64 {
	before := s.Status().Switches
	for range 100 {
		sample := Sample{Utilisation: inSync, Written: 1}
		if s.Async() {
			sample.Utilisation = inAsync
		}
		s.Observe(sample)
	}
	return s.Status().Switches - before
}

func TestOneThresholdFlapsAndTwoDoNot(t *testing.T) {
	one, two := NewSwitch(), NewSwitch()
	one.Configure(Settings{OneThreshold, 65, 35})
	if flaps := steady(one, 75, 55); flaps < 20 {
		t.Errorf("one threshold switched only %d times", flaps)
	}
	if switches := steady(two, 75, 55); switches != 1 || two.Async() {
		t.Errorf("two thresholds switched %d times, to %+v", switches, two.Status())
	}
	if switches := steady(two, 30, 20); switches != 1 || !two.Async() {
		t.Errorf("when the load fell they switched %d times, to %+v", switches, two.Status())
	}
}

func TestOnlyAutoReducesAWriteThatIsQueued(t *testing.T) {
	for policy, want := range map[Policy][2]bool{Auto: {true, false}, OneThreshold: {true, true}, Async: {true, true}, Sync: {false, false}} {
		s := NewSwitch()
		s.Configure(Settings{policy, 65, 35})
		if got := [2]bool{s.Stages(false), s.Stages(true)}; got != want {
			t.Errorf("%s stages a lone write, and a queued one: %v", policy, got)
		}
	}
}

func TestT2IsLoweredWhenTheInequalityFails(t *testing.T) {
	s := NewSwitch()
	if switches, status := steady(s, 70, 30), s.Status(); switches != 1 || status.Difference != 40 || status.T2 != 20 {
		t.Errorf("%d switches, to %+v", switches, status)
	}
	for range window {
		s.Observe(Sample{Utilisation: 25}) // no writes, and another program's work
	}
	if status := s.Status(); !status.Async || status.T2 != 35 {
		t.Errorf("once the writes ended: %+v", status)
	}
}

func TestALoadThatEndsAtTheSwitchIsNoDifference(t *testing.T) {
	s := NewSwitch()
	for _, sample := range []Sample{{Utilisation: 95, Written: 100}, {Utilisation: 10, Written: 5}} {
		for range window {
			s.Observe(sample)
		}
	}
	if status := s.Status(); !status.Async || status.Switches != 2 || status.Difference != 0 {
		t.Errorf("%+v", status)
	}
}

func TestAFullStagingAreaIsLoad(t *testing.T) {
	s := NewSwitch()
	for range 100 {
		s.Observe(Sample{Utilisation: 20, Written: 1, Overflowed: s.Async()})
	}
	if status := s.Status(); status.Async || status.Switches != 1 {
		t.Errorf("%+v", status)
	}
}

func TestAPinnedModeHolds(t *testing.T) {
	for policy, load := range map[Policy]float64{Sync: 0, Async: 100} {
		s := NewSwitch()
		if s.Configure(Settings{policy, 65, 35}); steady(s, load, load) != 0 || s.Async() != (policy == Async) {
			t.Errorf("%s: %+v", policy, s.Status())
		}
	}
}

func TestSenselessSettingsAreRefused(t *testing.T) {
	for settings, reason := range map[Settings]string{{Auto, 50, 50}: "flap", {Auto, 100, 35}: "1 to 99", {Auto, 65, 0}: "1 to 99", {"fast", 65, 35}: "fast"} {
		if err := settings.Validate(); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%+v: %v", settings, err)
		}
	}
}

func TestMeterFollowsTheTightestLimit(t *testing.T) {
	var affinity unix.CPUSet
	if err := unix.SchedGetaffinity(0, &affinity); err != nil {
		t.Fatal(err)
	}
	ours := 0
	for !affinity.IsSet(ours) {
		ours++
	}
	stat := func(columns string) string {
		return fmt.Sprintf("cpu 9 9 9 9\ncpu%d %s\ncpu1023 %s\nintr 1\n", ours, columns, strings.Fields(columns)[0]+"00 0 0 0")
	}
	for name, c := range map[string]struct {
		files map[string][2]string // before and after 1,000 s
		want  float64
	}{
		"no quota": {map[string][2]string{"proc/self/cgroup": {"0::/", "0::/"}}, 30},
		"version 2, on a parent": {map[string][2]string{
			"proc/self/cgroup":          {"0::/a/b", "0::/a/b"},
			"sys/fs/cgroup/a/b/cpu.max": {"max 100000", "max 100000"},
			"sys/fs/cgroup/a/cpu.max":   {"50000 100000", "50000 100000"},
			"sys/fs/cgroup/a/cpu.stat":  {"usage_usec 0", "usage_usec 400000000"},
		}, 80},
		"version 1": {map[string][2]string{
			"proc/self/cgroup":                      {"4:cpu,cpuacct:/a", "4:cpu,cpuacct:/a"},
			"sys/fs/cgroup/cpu/a/cpu.cfs_quota_us":  {"25000", "25000"},
			"sys/fs/cgroup/cpu/a/cpu.cfs_period_us": {"100000", "100000"},
			"sys/fs/cgroup/cpuacct/a/cpuacct.usage": {"0", "125000000000"},
		}, 50},
	} {
		c.files["proc/stat"] = [2]string{stat("0 0 0 0 0 0 0 0"), stat("20 0 10 50 20 0 0 0 7")}
		root := fstest.MapFS{}
		meter, got := NewMeter(root), 0.0
		for i := range 2 {
			for path, texts := range c.files {
				root[path] = &fstest.MapFile{Data: []byte(texts[i])}
			}
			got = meter.Read(time.Unix(int64(1000*i), 0))
		}
		if got != c.want {
			t.Errorf("%s: %v%%, want %v%%", name, got, c.want)
		}
	}
}

func FuzzMeter(f *testing.F) {
	f.Add("cpu 1 2\ncpu0 1 2 3 4 5 6 7 8\n", "0::/a\n1:cpu:/../b", "5 10")
	f.Fuzz(func(t *testing.T, stat, groups, limit string) {
		meter := NewMeter(fstest.MapFS{
			"proc/stat": {Data: []byte(stat)}, "proc/self/cgroup": {Data: []byte(groups)}, "sys/fs/cgroup/cpu.max": {Data: []byte(limit)},
		})
		for i := range int64(2) {
			if percent := meter.Read(time.Unix(i, 0)); !(percent >= 0 && percent <= 100) {
				t.Fatal(percent)
			}
		}
	})
}

func TestLoneWritesAreAsyncHoweverBusyTheProcessorsLook(t *testing.T) {
	s := NewSwitch()
	for i, step := range []struct {
		alone             float64
		overflowed, async bool
	}{{0.5, false, false}, {0.95, false, false}, {1, false, true}, {0.95, false, true}, {1, true, false}, {1, false, true}, {0.8, false, false}} {
		for range 2 * window {
			s.Observe(Sample{Utilisation: 80, Written: 1, Alone: step.alone, Overflowed: step.overflowed})
		}
		if s.Async() != step.async {
			t.Errorf("step %d: async is %t", i, s.Async())
		}
	}
}
