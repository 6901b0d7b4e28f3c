package mode

import (
	"io/fs"
	"path"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A tally is processor time, in seconds since some start: how much was used, of how much there was.
type tally struct{ used, available float64 }

// Meter measures the utilisation of the processors that this process may use.
// Several things can limit those, so it follows whichever is nearest its limit:
// the processors of its affinity, whoever keeps them busy; the quota of each
// cgroup above it; and its own GOMAXPROCS.
type Meter struct {
	root fs.FS
	last map[string]tally
	at   time.Time
}

// NewMeter returns a meter that finds /proc and /sys in root.
func NewMeter(root fs.FS) *Meter { return &Meter{root: root} }

// Read returns the utilisation since the last call, in percent.
func (m *Meter) Read(now time.Time) (percent float64) {
	var affinity unix.CPUSet
	var self unix.Rusage
	_, _ = unix.SchedGetaffinity(0, &affinity), unix.Getrusage(unix.RUSAGE_SELF, &self) // zeros limit nothing
	elapsed := now.Sub(m.at).Seconds()
	tallies := map[string]tally{"affinity": m.processors(&affinity)}
	limited := func(name string, used, processors float64) {
		if last, known := m.last[name]; known {
			tallies[name] = tally{used, last.available + elapsed*processors}
		} else {
			tallies[name] = tally{used: used}
		}
	}
	limited("self", time.Duration(self.Utime.Nano()+self.Stime.Nano()).Seconds(), float64(runtime.GOMAXPROCS(0)))
	m.eachQuota(limited)

	for name, t := range tallies {
		if last, known := m.last[name]; known && t.available > last.available {
			percent = max(percent, 100*(t.used-last.used)/(t.available-last.available))
		}
	}
	m.last, m.at = tallies, now
	return min(100, percent)
}

// fields returns the words of a file, and none if it cannot be read.
func (m *Meter) fields(name ...string) []string {
	text, _ := fs.ReadFile(m.root, path.Join(name...))
	return strings.Fields(string(text))
}

func number(words []string, i int) float64 {
	if i >= len(words) {
		return 0
	}
	n, _ := strconv.ParseInt(words[i], 10, 64)
	return float64(n)
}

func (m *Meter) processors(affinity *unix.CPUSet) (t tally) {
	const idle, ioWait, steal = 4, 5, 8 // columns; those after steal are counted in the first two
	text, _ := fs.ReadFile(m.root, "proc/stat")
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, "cpu") {
			break
		}
		words := strings.Fields(line)
		if cpu, err := strconv.ParseUint(words[0][len("cpu"):], 10, 16); err != nil || !affinity.IsSet(int(cpu)) {
			continue
		}
		for column := 1; column <= steal; column++ {
			if t.available += number(words, column); column != idle && column != ioWait {
				t.used += number(words, column)
			}
		}
	}
	return t
}

// eachQuota visits the cgroups, of either version, that hold this process and have a quota.
func (m *Meter) eachQuota(visit func(name string, used, processors float64)) {
	const mount = "sys/fs/cgroup"
	for _, entry := range m.fields("proc/self/cgroup") {
		parts := strings.SplitN(entry, ":", 3)
		if len(parts) < 3 || parts[1] != "" && !strings.Contains(","+parts[1]+",", ",cpu,") {
			continue
		}
		for group, top := path.Clean("/"+parts[2]), false; !top; group, top = path.Dir(group), group == "/" {
			if limit := m.fields(mount, group, "cpu.max"); number(limit, 0) > 0 && number(limit, 1) > 0 {
				visit(group, number(m.fields(mount, group, "cpu.stat"), 1)/1e6, number(limit, 0)/number(limit, 1))
			} else if quota := number(m.fields(mount, "cpu", group, "cpu.cfs_quota_us"), 0); quota > 0 {
				period := max(1, number(m.fields(mount, "cpu", group, "cpu.cfs_period_us"), 0))
				visit(group, number(m.fields(mount, "cpuacct", group, "cpuacct.usage"), 0)/1e9, quota/period)
			}
		}
	}
}
