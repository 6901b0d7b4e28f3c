package engine

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/sched"
)

// Tuning is what can be changed while serving. None of it touches the format or a promise.
type Tuning struct {
	Mode           mode.Settings
	CacheBlockSize int
	ReadAhead      bool
	Scheduler      sched.Settings
	// LightCompression lets writes trade space for speed while the processors are saturated.
	LightCompression bool
	// RebuildShare is the percentage of its time that a rebuild works while hosts are busy.
	RebuildShare int
}

// MinRebuildShare still finishes.
const MinRebuildShare = 10

// DefaultTuning holds from Open until Tune.
var DefaultTuning = Tuning{
	Mode: mode.Default, LightCompression: true, CacheBlockSize: cache.DefaultBlockSize, ReadAhead: true,
	Scheduler: sched.Default, RebuildShare: collect.DefaultRebuildShare,
}

// Validate says why the tuning makes no sense, if it does not.
func (t Tuning) Validate() error {
	if t.RebuildShare < MinRebuildShare || t.RebuildShare > 100 {
		return fmt.Errorf("a rebuild's share is from %d to 100 percent, not %d", MinRebuildShare, t.RebuildShare)
	}
	return cmp.Or(t.Mode.Validate(), cache.ValidateBlockSize(t.CacheBlockSize), t.Scheduler.Validate())
}

// Tune applies all of t, or if it is not valid, none.
func (e *Engine) Tune(t Tuning) error {
	if err := t.Validate(); err != nil {
		return err
	}
	e.mode.Configure(t.Mode)
	e.effort.Allow(t.LightCompression)
	e.cache.SetBlockSize(t.CacheBlockSize)
	e.readAhead.Store(t.ReadAhead)
	e.shelf.Schedule(t.Scheduler)
	e.collector.SetRebuildShare(t.RebuildShare)
	return nil
}

// Activity is the switch and the cache at work. Counts are since the array was opened.
type Activity struct {
	Mode  mode.Status
	Cache cache.Stats
	// Light is set while writes are compressed lightly.
	Light bool
	// Hits and Misses count the stored blocks that hosts read.
	Hits, Misses int64
	// ReadAhead counts the blocks that were fetched before a host asked.
	ReadAhead int64
	// Overlaps counts the commits that began while another was in flight.
	Overlaps int64
}

// Activity returns the present activity.
func (e *Engine) Activity() Activity {
	a := Activity{Mode: e.mode.Status(), Cache: e.cache.Stats(), Light: e.effort.Light(), Overlaps: e.pipeline.overlaps.Load()}
	a.Hits, a.Misses, a.ReadAhead = e.heap.CacheUse()
	return a
}

// modeLoop tells the switch how busy the processors are.
func (e *Engine) modeLoop(ctx context.Context) {
	ticker := time.NewTicker(mode.Interval)
	defer ticker.Stop()
	meter := mode.NewMeter(os.DirFS("/"))
	for seen := int64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		written := e.hostWritten.Load()
		sample := mode.Sample{
			Utilisation: meter.Read(time.Now()), Written: float64(written - seen), Alone: e.arrivals.shareAlone(), Overflowed: e.overflowed.Swap(false),
		}
		e.mode.Observe(sample)
		e.effort.Observe(sample, runtime.GOMAXPROCS(0), e.collector.Ample())
		seen = written
	}
}
