package load

import (
	"fmt"

	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/realdata"
)

// The kinds of data. Files compress as the Go tree does, and never repeat.
var (
	Files = realdata.Options{}
	Noise = realdata.Options{Seed: 1, Incompressible: 1}
)

// OpenDepth is the most commands that an open loop has in flight: the target's window.
const OpenDepth = 128

// A Workload is one row of a table.
type Workload struct {
	Name        string
	Size, Depth int
	Hosts       int     // if set, so many each have that depth
	Writes      float64 // their share of the commands
	Random      bool
	// Uniform draws each offset afresh, where a tour would overwrite blocks in the order that it wrote them.
	Uniform bool
	Data    realdata.Options
	// Rate, if set, opens the loop: commands fall due at random, so many a second, however the
	// server is doing. Their latency counts from then, even if they must wait for a slot.
	Rate float64
}

// FormatRate gives commands a second in the unit that suits the workload.
func FormatRate(w Workload, perSecond float64) string {
	if w.Depth == 1 && w.Random {
		return report.Micros(1e3 / perSecond)
	} else if w.Random {
		return fmt.Sprintf("%.0f IOPS", perSecond)
	}
	return fmt.Sprintf("%.0f MiB/s", perSecond*float64(w.Size)/(1<<20))
}
