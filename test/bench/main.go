// Command bench measures Basalt beside its peers, and prints tables. docs/reference/benchmarks.md gives the method.
//
// The rows are in the packages under rows, one for each subject. A new table is an experiment.Func in
// one of them, listed in experiments below. They are built of these packages, and never of each other:
//
//	experiment  the flags, and what an experiment is
//	server      starts Basalt, tgt or memcached, and reads what a run cost it
//	load        block I/O over iSCSI and NVMe/TCP
//	keyload     gets and sets in memcached's protocol
//	drivemodel  a simulated SSD, and a drive that can be made slow
//	wire        a link with a set rate and delay, between network namespaces
//	stats       a run's timings, and what is worked out from them
//	report      tables, figures and plots
package main

import (
	"context"
	"os"
	"os/exec"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/rows/boot"
	"github.com/basalt-storage/basalt/test/bench/rows/compare"
	"github.com/basalt-storage/basalt/test/bench/rows/link"
	"github.com/basalt-storage/basalt/test/bench/rows/manage"
	"github.com/basalt-storage/basalt/test/bench/rows/memcached"
	"github.com/basalt-storage/basalt/test/bench/rows/modeswitch"
	"github.com/basalt-storage/basalt/test/bench/rows/readcache"
	"github.com/basalt-storage/basalt/test/bench/rows/replicate"
	"github.com/basalt-storage/basalt/test/bench/rows/scheduler"
	"github.com/basalt-storage/basalt/test/bench/rows/upkeep"
	"github.com/basalt-storage/basalt/test/bench/wire"
)

// experiments run in this order.
var experiments = []experiment.Func{
	compare.Run,
	upkeep.SteadyState, upkeep.Scale, upkeep.Background,
	upkeep.Marking, upkeep.Rebuilding, upkeep.NearlyFull, upkeep.Ageing, upkeep.DeepReads,
	modeswitch.Run, readcache.Run, scheduler.Run, link.Run, memcached.Run, manage.Run, manage.Counters, replicate.Run, boot.Run,
}

// isolated are the experiments that run this command again in a network namespace, by the names that they give.
var isolated = map[string]experiment.Func{"link": link.Run, "memcached": memcached.Run, "replicate": replicate.Run}

func main() {
	var s experiment.Settings
	command := kong.Parse(&s, kong.Name("bench"), kong.Description("Measure Basalt beside its peers."))
	if !load.HasLibiscsi() {
		command.FatalIfErrorf(rebuildWithLibiscsi())
	}
	command.FatalIfErrorf(run(&s))
}

func run(s *experiment.Settings) error {
	debug.SetGCPercent(800) // our own pauses would count as the server's
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if s.InMemory {
		if err := s.UseMemory(); err != nil {
			return err
		}
	}
	if wire.Isolated() {
		return isolated[wire.IsolatedFor()](ctx, s)
	}
	for _, measure := range experiments {
		if err := measure(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

// rebuildWithLibiscsi replaces this process with one that has the load generator. That needs cgo
// and a C library, so it is kept behind a tag, out of the way of `go vet ./...`.
func rebuildWithLibiscsi() error {
	tool, err := exec.LookPath("go")
	if err != nil {
		return err
	}
	if err := os.Setenv("CGO_ENABLED", "1"); err != nil {
		return err
	}
	args := []string{"go", "run", "-tags", "libiscsi", "github.com/basalt-storage/basalt/test/bench"}
	return syscall.Exec(tool, append(args, os.Args[1:]...), os.Environ())
}
