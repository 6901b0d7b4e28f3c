package collect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// maxProblems bounds a report; the counts go on.
const maxProblems = 100

// Report is what a scrub or a check found.
type Report struct {
	// Blocks were examined.
	Blocks int64
	// Repairable blocks of the drives were wrong, and parity knew better. Repaired ones have been rewritten.
	Repairable, Repaired int64
	// Lost counts the blocks of maps that cannot be read at all.
	Lost int64
	// Problems says what is still wrong. It is empty if and only if nothing is.
	Problems []string
}

// Note adds a problem.
func (r *Report) Note(format string, args ...any) {
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
	}
}

// Bookmark is how far a scrub has come: it has been through the segments before Segment. The zero Bookmark is the start.
type Bookmark struct {
	Segment                      uint32
	Blocks, Repairable, Repaired int64
}

// audit is one reading of all that lies on some drives.
type audit struct {
	*Collector
	drives   shelf.Set
	progress func(Progress)

	mu     sync.Mutex
	report Report
	// beyondParity are the segments with a stripe that has more damage than parity.
	beyondParity map[stripe.SegmentID]bool
}

func (c *Collector) newAudit(drives shelf.Set, progress func(Progress)) *audit {
	return &audit{Collector: c, drives: drives, progress: progress, beyondParity: map[stripe.SegmentID]bool{}}
}

// Audit is the reading half of a scrub, for an array whose collector is not running.
// It also returns how many segments have more damage than parity.
func (c *Collector) Audit(ctx context.Context) (_ Report, beyondParity int, err error) {
	a := c.newAudit(c.Shelf.Readable(), func(Progress) {})
	err = a.run(ctx, Bookmark{})
	return a.report, len(a.beyondParity), err
}

func (a *audit) count(blocks, wrong, repaired int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r := &a.report
	r.Blocks, r.Repairable, r.Repaired = r.Blocks+blocks, r.Repairable+wrong, r.Repaired+repaired
}

// run reads the labels' zeros, the rings, every copy of the tables and every shard
// of every stripe, and repairs what is wrong where drives are writable.
func (a *audit) run(ctx context.Context, from Bookmark) error {
	if a.count(from.Blocks, from.Repairable, from.Repaired); from.Segment == 0 {
		if err := a.roots(ctx); err != nil {
			return err
		}
	}
	settled, pinned := a.Stripes.Segments(stripe.Heap)
	segments := slices.DeleteFunc(slices.Concat(settled, pinned), func(s *stripe.Segment) bool {
		return s.Drives()&a.drives == 0 || a.Stripes.IsWreck(s.ID) // what is left in a wreck is the survey's business
	})
	slices.SortFunc(segments, func(a, b *stripe.Segment) int { return cmp.Compare(a.ID, b.ID) })
	all, err := a.layouts(ctx, &a.scrubCrew, segments)
	if err != nil {
		return err
	}
	at, first := Progress{Bookmark: from}, 0
	for _, l := range all {
		if at.Total += l.rawBytes(); l.ID < stripe.SegmentID(from.Segment) {
			at.Done, first = at.Total, first+1
		}
	}
	a.progress(at)
	return a.segments(ctx, all[first:], at)
}

func (l *layout) rawBytes() int64 { return l.unitBytes() * int64(len(l.Units)) }

func (a *audit) roots(ctx context.Context) error {
	wrong, repaired := label.Scrub(a.Shelf, a.drives)
	a.count(0, wrong, repaired)
	slots := slices.Collect((a.drives & a.Shelf.Readable()).All())
	err := a.scrubCrew.Each(ctx, len(slots), func(w *crew.Worker, i int) error {
		wrong, repaired, err := a.Journal.Scrub(slots[i].Only(), w.Pause, func() error {
			_, err := a.Checkpoint()
			return err
		})
		a.count(0, wrong, repaired)
		return err
	})
	if err != nil {
		return err
	}
	return a.eachTablePart(ctx, &a.scrubCrew, func(t *table.Table, part table.Part, w *crew.Worker) error {
		damaged, err := t.Scrub(a.drives, part, w.Pause)
		a.count(0, int64(damaged), int64(damaged*min(1, a.Shelf.Writable().Len()))) // by the next checkpoint
		return err
	})
}

func (c *Collector) eachTablePart(ctx context.Context, workers *crew.Crew, do func(*table.Table, table.Part, *crew.Worker) error) error {
	return workers.Each(ctx, len(c.Tables)*workers.Size, func(w *crew.Worker, i int) error {
		return do(c.Tables[i/workers.Size], table.Part{Number: i % workers.Size, Of: workers.Size}, w)
	})
}

func (a *audit) segments(ctx context.Context, all []*layout, at Progress) error {
	menders, finished, next := make([]*stripe.Mender, a.scrubCrew.Size), make([]bool, len(all)), 0
	at.Bookmark.Blocks = a.report.Blocks
	return a.scrubCrew.Each(ctx, len(all), func(w *crew.Worker, i int) error {
		if menders[w.Number] == nil {
			menders[w.Number] = a.Stripes.NewMender(a.RunSize, a.Hold)
		}
		l, sound := all[i], true
		found, err := menders[w.Number].Scrub(l.Segment, l.stripes, w.Pause, func(stripe.Stripe) { sound = false })
		if errors.Is(err, base.ErrDamaged) {
			sound = false
		} else if err != nil && !errors.Is(err, stripe.ErrRetired) {
			return err
		}
		a.count(l.blocks, int64(found.Wrong), int64(found.Repaired))
		a.mu.Lock()
		defer a.mu.Unlock()
		if finished[i], at.Done = true, at.Done+l.rawBytes(); !sound {
			a.beyondParity[l.ID] = true
		}
		// The bookmark stops short of damage that is yet to be dealt with.
		for ; next < len(all) && finished[next] && !a.beyondParity[all[next].ID]; next++ {
			at.Bookmark = Bookmark{uint32(all[next].ID) + 1, at.Bookmark.Blocks + all[next].blocks, a.report.Repairable, a.report.Repaired}
		}
		a.progress(at)
		return nil
	})
}

// Scrub verifies everything on the drives against its checksums and its parity, and repairs it in place.
// It goes on from a bookmark that an earlier one has reported, even before a restart.
func (c *Collector) Scrub(ctx context.Context, from Bookmark, progress func(Progress)) (Report, error) {
	a, finished := c.newAudit(^shelf.Set(0), progress), func() {}
	err := c.call(func() error {
		if from.Segment == 0 { // else it cannot vouch for a drive, which may have been swapped meanwhile
			finished = c.Shelf.BeginScrub(c.Shelf.Writable(), true)
			labels := c.VerifyLabels()
			a.count(0, labels, labels)
		}
		return a.scrub(ctx, from, finished)
	})
	if errors.Is(err, base.ErrDamaged) {
		a.report.Note("%v", err)
	}
	for _, loss := range c.Losses().Maps {
		a.report.Lost += loss.Blocks
	}
	return a.report, err
}

func (a *audit) scrub(ctx context.Context, from Bookmark, finished func()) error {
	// This rewrites both superblocks, and leaves nothing in the journal alone.
	_, err := a.Checkpoint()
	if err == nil && a.Shelf.Flaws().Behind != 0 {
		err = a.Heap.CloseSegments() // which waits for moves that may have left such a drive out
	}
	if err == nil {
		err = a.run(ctx, from)
	}
	if err == nil && (len(a.beyondParity) > 0 || a.Troubled()) {
		err = a.request(ctx, func() error { return a.mend(ctx, a.beyondParity) })
	}
	if err == nil {
		_, err = a.Checkpoint() // the tables' repairs are durable before any drive is vouched for
	}
	if err == nil {
		finished()
		_, err = a.Checkpoint()
	}
	return err
}

// flawedScrubs is the state of the goroutine that scrubs drives unasked.
type flawedScrubs struct {
	retryAt time.Time
	// failedOn are the drives that the last one was to bring up to date, if it failed.
	failedOn shelf.Set
	// progress is set while drives are being brought up to date.
	progress atomic.Pointer[Progress]
}

// scrubFlawed scrubs the drives that are behind or suspect, if there are any.
func (c *Collector) scrubFlawed(ctx context.Context) error {
	state, flaws, writable := &c.flawed, c.Shelf.Flaws(), c.Shelf.Writable()
	drives, behind := (flaws.Behind|flaws.Suspect)&writable, flaws.Behind&writable
	if writable.Len() <= c.Shelf.Parity || drives == 0 || behind&^state.failedOn == 0 && !due(state.retryAt) {
		return nil
	}
	a := c.newAudit(drives, func(Progress) {})
	if state.failedOn = behind; behind != 0 {
		a.progress = func(p Progress) { state.progress.Store(&p) }
		a.progress(Progress{})
		defer state.progress.Store(nil)
	}
	err := spaced(&state.retryAt, c.IdleAfter, func() error { return a.scrub(ctx, Bookmark{}, c.Shelf.BeginScrub(drives, false)) })
	if err == nil {
		state.failedOn = 0
		c.Log.Info("scrubbed the drives that were behind or had needed repairs", "drives", drives.Len(), "repaired", a.report.Repaired)
	}
	return err
}
