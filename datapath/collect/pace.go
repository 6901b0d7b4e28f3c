package collect

import (
	"context"
	"time"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// quantum of work is done between pauses. It is about what a host's request can be kept waiting.
	quantum = 500 * time.Microsecond
	// restRatio is how much longer than it works the collector rests while hosts are active.
	restRatio = 3
	maxRest   = 50 * time.Millisecond
	// discardRest is restRatio for discards, which can hold up all else on a drive, and are in no hurry.
	discardRest = 30
)

type pacer struct {
	resumed time.Time
	hostOps int64
	// lastBusy is when hosts were last seen to be active.
	lastBusy time.Time
}

// hostsActive reports whether hosts have done anything since the last call.
func (c *Collector) hostsActive() bool {
	ops := c.hostOps.Load()
	if ops == c.pacer.hostOps {
		return false
	}
	c.pacer.hostOps, c.pacer.lastBusy = ops, time.Now()
	return true
}

func (c *Collector) idle() bool {
	return !c.hostsActive() && time.Since(c.pacer.lastBusy) >= c.IdleAfter
}

// pause goes between small steps of work. It leaves most of the time to active
// hosts, and less as free space runs out, when they would soon wait for us anyway.
func (c *Collector) pause(ctx context.Context) error {
	worked := time.Since(c.pacer.resumed)
	if worked < quantum {
		return nil
	}
	c.worked.Add(int64(worked))
	for _, t := range c.Tables {
		if t.DirtyBytes() > c.DirtyLimit {
			if _, err := c.Checkpoint(); err != nil {
				return err
			}
		}
	}
	if c.hostsActive() && !c.starving.Load() {
		ease := min(1, max(0, float64(c.free())/float64(max(1, c.lowWater()))*1.5-0.5))
		time.Sleep(min(maxRest, time.Duration(restRatio*ease*float64(worked))))
	}
	c.pacer.resumed = time.Now()
	return ctx.Err()
}

// discard tells the drives of units that are about to be freed. It is only a
// hint, so it is left out if hosts will soon fill them again, or there is better to do.
// A filesystem that confines the array gets its room back in no other way.
func (c *Collector) discard(ctx context.Context, units []shelf.Unit) {
	for _, u := range units {
		c.hostsActive()
		busy := c.starving.Load() || time.Since(c.pacer.lastBusy) < maxRest
		pressed := busy && (c.free() < c.share(2*highShare) || c.needsRebuild())
		if ctx.Err() != nil || pressed && !c.confined() {
			c.Shelf.NoteUndiscarded()
			return
		}
		began := time.Now()
		if c.Shelf.Discard(u); busy && !pressed {
			rest := discardRest * time.Since(began)
			if c.requests.Load() > 0 {
				rest = restRatio * time.Since(began)
			}
			time.Sleep(min(2*maxRest, rest))
		}
	}
	c.pacer.resumed = time.Now()
}
