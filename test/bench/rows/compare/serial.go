package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/harness"
)

// A section is work that only one goroutine can do at a time, for each copy that there is of its lock or ring.
type section struct {
	name string
	// functions matches those that do it. All that they call counts too, so this errs on the high side.
	functions string
	// copies is how many an array with 32 cores and 24 drives has, for one volume.
	copies int
}

const referenceCores = 32

var (
	ringSection      = section{"An io_uring, with the kernel's part", `ring\)\.queue$|ring\)\.submit$|ring\)\.reap$`, 16}
	schedulerSection = section{"A drive's scheduler and watchdog", `sched\.\(\*Queue\)|shelf\.\(\*flights\)`, 24}
	pagesSection     = section{"A shard of a cache of pages", `pagecache\.\(\*Cache\[`, 16}
	quotaSection     = section{"A host's quota of buffers", `semaphore\.\(\*Weighted\)`, 1}
)

var sectionsByRow = []struct {
	row      string
	sections []section
}{
	{"random-write-8k", []section{
		{"The engine's lock", `engine\.\(\*Engine\)\.addToOpen$|committer\)\.closeOpen$`, 1},
		{"Taking a commit", `committer\)\.take$`, 1},
		{"The heap's stream", `stream\)\.append$|stream\)\.claim$|stream\)\.finish$`, 1},
		{"The journal's room", `journal\.\(\*Writer\)`, 1},
		{"A volume's range lock", `engine\.\(\*rangeLock\)`, 1},
		quotaSection,
		{"A shard of a volume's overlay", `blockmap\.\(\*Map\)\.Set$`, 8},
		pagesSection, ringSection, schedulerSection,
	}},
	{"random-read-4k", []section{
		{"A volume's list of streams", `engine\.\(\*Map\)\.anticipate$`, 1},
		quotaSection,
		{"A shard of the cache of data", `/cache\.\(\*shard\)|/cache\.\(\*pool\)|/cache\.\(\*directory\)|/cache\.\(\*Cache\)\.lock$`, 64},
		pagesSection, ringSection, schedulerSection,
	}},
}

// unheld is what those functions do while they wait for a lock, or after they have let it go.
const unheld = `lockSlow$|sync\.\(\*Cond\)\.Wait$|runtime\.(Gosched|gosched_m)$|heap\.\(\*Heap\)\.readChecked$|heap\.\(\*Heap\)\.ReadPages$`

// serialSections finds in CPU profiles what commands cannot do side by side, and works out the rate that this allows.
func serialSections(ctx context.Context, s *experiment.Settings, c contender) (string, error) {
	program, err := os.ReadFile(fmt.Sprintf("/proc/%d/exe", c.Array.PID()))
	if err != nil {
		return "", err
	}
	var notes []string
	for _, r := range sectionsByRow {
		// A profile has a hundred samples a second, and a section is about a hundredth of a command.
		seconds, path := max(1, int(4*s.Duration.Seconds())), filepath.Join(cmp.Or(s.Profiles, c.Array.Dir), "serial-"+r.row+".pprof")
		err := c.enter(ctx)
		var profiling errgroup.Group
		profiling.Go(func() error { return server.SaveProfile(ctx, c.Array, fmt.Sprint("profile?seconds=", seconds), path) })
		run, runErr := c.Measure(ctx, rowNamed(r.row), time.Duration(seconds)*time.Second)
		if err = errors.Join(err, runErr, profiling.Wait()); err != nil {
			return "", err
		}
		results := report.Table{{"Section of " + r.row, "µs per command", "Copies on 32 cores", "Commands a second that it allows, by arithmetic"}}
		add := func(name string, micros float64, copies int) {
			results.AddRow(name, fmt.Sprintf("%.2f", micros), copies, fmt.Sprintf("%.0f", 1e6*float64(copies)/micros))
		}
		for _, part := range r.sections {
			spent, err := timeIn(ctx, program, path, part.functions)
			if err != nil {
				return "", fmt.Errorf("%s: %w", part.name, err)
			}
			add(part.name, spent.Seconds()*1e6/float64(len(run.Timings)), part.copies)
		}
		add("All of the controller", run.CPUMicros(), referenceCores)
		notes = append(notes, results.String())
	}
	return strings.Join(notes, "\n"), nil
}

var accounted = regexp.MustCompile(`accounting for (\d+)ms`)

// timeIn takes no samples for one, so that it errs on the high side. It fails if the program has no such function,
// or a section could drop out of the table by being renamed.
func timeIn(ctx context.Context, program []byte, profile, functions string) (time.Duration, error) {
	const sample = 10 * time.Millisecond
	for function := range strings.SplitSeq(functions, "|") {
		if !regexp.MustCompile(strings.Replace(function, "$", "\x00", 1)).Match(program) {
			return 0, fmt.Errorf("no function matches %s", function)
		}
	}
	top, err := harness.Run(ctx, "go", "tool", "pprof", "-top", "-nodefraction=0", "-unit=ms", "-focus="+functions, "-ignore="+unheld, profile)
	match := accounted.FindStringSubmatch(top)
	if err != nil || match == nil {
		return sample, err
	}
	millis, err := strconv.Atoi(match[1])
	return time.Duration(millis) * time.Millisecond, err
}
