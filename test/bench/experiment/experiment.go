// Package experiment says what an experiment is, and holds the command's flags, which each is given.
package experiment

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
)

// A Func starts what it needs, prints a table of the rows that were picked, and cleans up.
// If none of its rows was picked it does nothing.
type Func func(context.Context, *Settings) error

type Settings struct {
	Rows       *regexp.Regexp `default:"." help:"Run the rows whose names match this regular expression."`
	Duration   time.Duration  `default:"5s" help:"Length of each run."`
	Rounds     int            `default:"3" help:"Runs of each row on each server; the table gives medians."`
	Size       ByteSize       `default:"4GiB" help:"Size of most volumes."`
	Large      ByteSize       `default:"16GiB" help:"Size of the uncached volumes beside tgt. The default is eight times Basalt's memory."`
	Servers    []string       `default:"iscsi,nvme,tgt" enum:"iscsi,nvme,full,encrypted,tgt" help:"What to measure: Basalt over iscsi or nvme, Basalt with full compression always, an encrypted Basalt, and tgt."`
	Against    string         `placeholder:"COMMIT" help:"Build an earlier commit, and run it over iSCSI as one more contender in the main table and in manage-counters."`
	Dir        string         `default:"build" type:"path" help:"Directory, on the filesystem to measure, for temporary drives."`
	InMemory   bool           `help:"Keep the drives in memory, in /dev/shm, instead of in --dir."`
	Window     time.Duration  `default:"5s" help:"Length of each of the switch's fifteen windows. The default is the paper's."`
	LinkGbits  float64        `default:"1" help:"The rate of the long link, in Gbit/s."`
	LinkTCP    string         `name:"link-tcp" default:"cubic" help:"TCP's congestion control on the long link and for memcached. The default is the firmware's."`
	LinkWindow ByteSize       `help:"Raise the limit of TCP's buffers at both ends of the long link to this."`
	Corpus     string         `type:"existingdir" help:"A folder with the Calgary corpus, for the cache's table of it."`
	Profiles   string         `type:"existingdir" help:"Where to write a CPU profile of Basalt for each row beside tgt, and for aged reads. It slows the run."`
	Plots      string         `type:"existingdir" help:"Where to write plots, as SVG."`
	Tgt        string         `default:"build/tgt" type:"path" help:"Where Debian's tgt package is unpacked."`

	// DriveSize is set by UseMemory.
	DriveSize int64 `kong:"-"`
}

// The contenders that --servers names. The first two are one array and one volume, attached by each protocol in turn.
// Full is another array, over iSCSI, that never compresses lightly, and Encrypted is one more.
const ISCSI, NVMe, Full, Encrypted, Tgt = "iscsi", "nvme", "full", "encrypted", "tgt"

// MinVolume keeps commands in flight from overlapping, so that what each block holds is known.
const MinVolume = 64 << 20

func (s *Settings) Validate() error {
	switch {
	case slices.Contains([]string{ISCSI, NVMe, Full, Encrypted, Tgt}, s.Against):
		return errors.New("--against takes a commit; --servers picks the other contenders")
	case s.Rounds < 1 || s.Duration <= 0 || s.Window <= 0 || s.LinkGbits <= 0:
		return errors.New("--rounds, --duration, --window and --link-gbits must be positive")
	case min(s.Size, s.Large) < MinVolume || s.Size%(1<<20) != 0 || s.Large%MinVolume != 0:
		return fmt.Errorf("--size must be whole MiB and at least %s, and --large a multiple of that", humanize.IBytes(MinVolume))
	}
	return nil
}

// Contends reports whether a contender is to run.
func (s *Settings) Contends(name string) bool {
	return slices.Contains(s.Servers, name) || name != "" && name == s.Against
}

type ByteSize int64

func (b *ByteSize) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	*b = ByteSize(n)
	return err
}
