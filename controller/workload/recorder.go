// Package workload keeps the history of the load on the array, and on each volume, host and drive.
//
// Once a second the [Recorder] drains the counters into windows of a second, ten seconds and a minute.
// A window that ends becomes a frame: one entry for each subject that did anything. Frames are added up
// into ever longer steps, the tiers, each of which is a ring. So a year takes a bounded space, and
// asking who was busy at any time reads one frame.
//
// Tiers from a minute up are stored in a map of the array's own. Memory has only what the drives
// lack, and a query adds the two. The history is a convenience, and never stands in the way: it is
// not read at a start, what cannot be read is a gap, and only hosts' traffic brings on a write.
//
// The wall clock says which step a second belongs to, and the monotonic clock how long it was. So a
// wrong date misplaces only what is measured while it lasts, and spoils no rate.
package workload

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// memoryPerSubject of the budget allows one more pair a meter, and a frame one more entry.
	memoryPerSubject = 64 << 10
	maxPairs         = 1 << 16

	// So many commands are saved at the end of their minute. Fewer wait, so that a host that merely polls wears nothing out.
	worthSaving  = 1000
	longestDelay = 15 * time.Minute
	saveInterval = 3 * time.Second
)

// A Recorder is safe for concurrent use.
type Recorder struct {
	catalog *catalog.Catalog
	ledger  *stats.Ledger
	names   Names
	store   *store
	limit   int   // of a frame's entries
	began   int64 // in Unix seconds

	sampling  sync.Mutex
	sampledAt time.Duration
	sampled   int // subjects, of which the next second is likely to have as many
	drives    map[string]*shelf.Traffic

	saving    sync.Mutex
	complaint string
	// inherited is what was stored of the minute in which this run began, before this run added to it.
	inherited atomic.Pointer[frame]

	mu      sync.Mutex
	windows [byMinute + 1]window
	unsaved [tierCount]unsaved
	// commands counts those in unsaved frames, of which the first came at an uptime.
	commands int64
	since    time.Duration
}

// Load cannot fail, and reads nothing but the catalog.
func Load(cat *catalog.Catalog, ledger *stats.Ledger, names Names, memory int64) *Recorder {
	subjects := int(max(memory, engine.MinMemory) / memoryPerSubject)
	ledger.LimitPairs(min(subjects, maxPairs))
	return &Recorder{
		catalog: cat, ledger: ledger, names: names, store: loadStore(cat), limit: min(subjects, maxEntries),
		began: cat.Time.Now().Unix(), sampledAt: cat.Time.Uptime(), drives: cat.Engine.DriveTraffic(),
	}
}

// Run samples and saves until ctx ends. A save that waits for the drives holds up no sample.
func (r *Recorder) Run(ctx context.Context) {
	repeat := func(wait func() time.Duration, work func()) {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait()):
				work()
			}
		}
	}
	var saver sync.WaitGroup
	saver.Go(func() { repeat(func() time.Duration { return saveInterval }, r.SaveIfDue) })
	repeat(func() time.Duration { // until just after the clock's next second
		return time.Second + time.Millisecond - time.Duration(r.catalog.Time.Now().Nanosecond())
	}, r.Sample)
	saver.Wait()
}

// now is in Unix seconds. The second before it is the last that has ended.
func (r *Recorder) now() int64 { return max(r.catalog.Time.Now().Unix(), 1) }

// Sample enters what has happened since the last call, as the second that has just ended.
func (r *Recorder) Sample() {
	r.sampling.Lock()
	defer r.sampling.Unlock()
	uptime := r.catalog.Time.Uptime()
	w := window{start: r.now() - 1, seconds: max(uptime-r.sampledAt, time.Microsecond).Seconds()}
	r.sampledAt, w.busy = uptime, w.seconds*r.catalog.Engine.Activity().Mode.Utilisation
	w.counts = make(map[subject]*count, r.sampled)
	r.ledger.Drain(w.addMeter)
	r.sampleDrives(&w)
	r.sampled = len(w.counts)

	r.mu.Lock()
	defer r.mu.Unlock()
	for t := range tier(len(r.windows)) {
		open := &r.windows[t]
		if t.stepAt(open.start) != t.stepAt(w.start) {
			r.closeWindow(t)
		}
		ends := t.stepAt(w.start+1) != t.stepAt(w.start)
		if open.start = w.start; ends && open.seconds == 0 {
			*open = w // nothing more will be added to it, so it needs no copy
		} else {
			open.addWindow(&w)
		}
		if ends {
			r.closeWindow(t)
		}
	}
}

func (r *Recorder) sampleDrives(w *window) {
	present := r.catalog.Engine.DriveTraffic()
	for id, now := range present {
		before := r.drives[id]
		if before == nil || before.Reads.Count > now.Reads.Count || before.Writes.Count > now.Writes.Count { // it has joined, or joined again
			before = &shelf.Traffic{}
		}
		if *now != *before {
			times := stats.Times{now.Reads.Times, now.Writes.Times}
			times[stats.Read].Subtract(&before.Reads.Times)
			times[stats.Write].Subtract(&before.Writes.Times)
			w.add(driveSubject(id), stats.OfDrive(now).Minus(stats.OfDrive(before)), &times)
		}
	}
	r.drives = present
}

// closeWindow requires r.mu.
func (r *Recorder) closeWindow(of tier) {
	w := r.windows[of]
	if r.windows[of] = (window{}); w.seconds == 0 {
		return
	}
	f := w.frame(nil).within(r.limit)
	for t := range tierCount {
		if f.step = t.stepAt(w.start); t.window() == of {
			r.unsaved[t] = r.unsaved[t].with(f, t, r.limit)
		}
	}
	if all := w.counts[subject{}]; all != nil && of.isStored() {
		if r.commands == 0 {
			r.since = r.catalog.Time.Uptime()
		}
		r.commands += all.traffic.Reads + all.traffic.Writes
	}
}

// SaveIfDue also clears up after damage. It logs what goes wrong.
func (r *Recorder) SaveIfDue() {
	r.mu.Lock()
	due := r.commands >= worthSaving || r.commands > 0 && r.catalog.Time.Uptime()-r.since >= longestDelay
	r.mu.Unlock()
	r.maintain(due)
}

// Close saves up to the last command. It comes after the end of Run's context.
func (r *Recorder) Close() error {
	r.Sample()
	r.mu.Lock()
	r.closeWindow(byMinute)
	due := r.commands > 0
	r.mu.Unlock()
	r.maintain(due)
	return nil
}

func (r *Recorder) maintain(save bool) {
	r.saving.Lock()
	defer r.saving.Unlock()
	err := r.store.dropLosses()
	if err == nil && save {
		err = r.save()
	}
	if err != nil && err.Error() != r.complaint {
		r.complaint = err.Error()
		r.catalog.Log.Warn("the history of the load was not saved", "error", err)
	}
}

// save leaves the frames in memory while the array has no room for them, or takes no writes.
func (r *Recorder) save() error {
	limit := min(r.limit, r.store.room())
	if limit == 0 {
		return nil
	}
	r.mu.Lock()
	r.commands = 0
	r.mu.Unlock()
	if err := r.store.create(); err != nil {
		return err
	}
	if r.inherited.Load() == nil {
		first := []frame{{step: byMinute.stepAt(max(r.began, 0))}}
		r.store.fill(byMinute, first, nil)
		r.inherited.Store(&first[0])
	}
	for t := byMinute; t < tierCount; t++ {
		for f, more := r.takeOldest(t); more; f, more = r.takeOldest(t) {
			if err := r.store.add(t, f, limit); err != nil {
				return err
			}
		}
	}
	return r.store.flush()
}

// takeOldest does not get the frame back if the write fails. That may have taken effect all the same,
// and a gap is better than a step that counts twice.
func (r *Recorder) takeOldest(t tier) (_ frame, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unsaved[t]) == 0 {
		return frame{}, false
	}
	oldest := r.unsaved[t][0]
	r.unsaved[t] = slices.Delete(r.unsaved[t], 0, 1)
	return oldest, true
}

// gather returns a frame for each step from first to last, with no seconds where nothing is known. They
// have one subject, or all if only is nil.
func (r *Recorder) gather(t tier, first, last int64, only *subject) []frame {
	frames := emptyFrames(first, last)
	if t.isStored() {
		r.store.fill(t, frames, only)
	}
	r.mu.Lock()
	open := &r.windows[t.window()]
	recent := append(slices.Clone(r.unsaved[t]), open.frame(only))
	recent[len(recent)-1].step = t.stepAt(open.start)
	r.mu.Unlock()
	for _, f := range recent {
		if first <= f.step && f.step <= last {
			frames[f.step-first] = frames[f.step-first].plus(f.narrowed(only))
		}
	}
	return frames
}
