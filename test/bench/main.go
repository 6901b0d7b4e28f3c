// Command bench measures Basalt beside its peers, and prints tables. docs/reference/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"
)

// An experiment starts what it needs, prints a table of the rows that were picked, and cleans up.
// If none of its rows was picked it does nothing.
type experiment func(context.Context, *settings) error

var experiments = []experiment{
	besideTgt, steadyState, scale, background, marking, rebuilding, brim, ageing, surfacing,
	modeSwitch, compressedCache, scheduler, longLink, memcachedRows, manage, boot,
}

type settings struct {
	Rows       *regexp.Regexp `default:"." help:"Run the rows whose names match this regular expression."`
	Duration   time.Duration  `default:"5s" help:"Length of each run."`
	Rounds     int            `default:"3" help:"Runs of each row on each server; the table gives medians."`
	Size       byteSize       `default:"4GiB" help:"Size of most volumes."`
	Large      byteSize       `default:"16GiB" help:"Size of the uncached volumes beside tgt. The default is eight times Basalt's memory."`
	Servers    []string       `default:"iscsi,nvme,tgt" enum:"iscsi,nvme,tgt" help:"What to measure: Basalt over iscsi or nvme, and tgt."`
	Dir        string         `default:"build" type:"path" help:"Directory, on the filesystem to measure, for temporary drives."`
	Window     time.Duration  `default:"5s" help:"Length of each of the switch's fifteen windows. The default is the paper's."`
	LinkGbits  float64        `default:"1" help:"The rate of the long link, in Gbit/s."`
	LinkTCP    string         `name:"link-tcp" default:"cubic" help:"TCP's congestion control on the long link. The default is the firmware's."`
	LinkWindow byteSize       `help:"Raise the limit of TCP's buffers at both ends of the long link to this."`
	Corpus     string         `type:"existingdir" help:"A folder with the Calgary corpus, for the cache's table of it."`
	Profiles   string         `type:"existingdir" help:"Where to write a CPU profile of Basalt for each row beside tgt, and for aged reads. It slows the run."`
	Plots      string         `type:"existingdir" help:"Where to write plots, as SVG."`
	Tgt        string         `default:"build/tgt" type:"path" help:"Where Debian's tgt package is unpacked."`
}

// minVolume keeps commands in flight from overlapping, so that what each block holds is known.
const minVolume = 64 << 20

func (s *settings) Validate() error {
	switch {
	case s.Rounds < 1 || s.Duration <= 0 || s.Window <= 0 || s.LinkGbits <= 0:
		return errors.New("--rounds, --duration, --window and --link-gbits must be positive")
	case min(s.Size, s.Large) < minVolume || s.Size%(1<<20) != 0 || s.Large%minVolume != 0:
		return fmt.Errorf("--size must be whole MiB and at least %s, and --large a multiple of that", humanize.IBytes(minVolume))
	}
	return nil
}

type byteSize int64

func (b *byteSize) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	*b = byteSize(n)
	return err
}

func main() {
	var s settings
	command := kong.Parse(&s, kong.Name("bench"), kong.Description("Measure Basalt beside its peers."))
	if connect == nil {
		command.FatalIfErrorf(rebuildWithLibiscsi())
	}
	command.FatalIfErrorf(run(&s))
}

func run(s *settings) error {
	debug.SetGCPercent(800) // our own pauses would count as the server's
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if isolated() {
		return longLink(ctx, s)
	}
	for _, experiment := range experiments {
		if err := experiment(ctx, s); err != nil {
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
