package collect

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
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

func (r *Report) count(wrong, repaired int64) {
	r.Repairable, r.Repaired = r.Repairable+wrong, r.Repaired+repaired
}

// audit is one reading of all that lies on some drives.
type audit struct {
	*Collector
	drives   shelf.Set
	report   *Report
	progress func(float64)
	// attend is called between segments, when something else is urgent.
	attend func() error
	// beyondParity are the segments with a stripe that has more damage than parity.
	beyondParity map[*stripe.Segment]bool
}

// Audit is the reading half of a scrub, for an array whose collector is not running.
// It returns how many segments have more damage than parity.
func (c *Collector) Audit(ctx context.Context, report *Report) (beyondParity int, err error) {
	a := &audit{Collector: c, drives: c.Shelf.Readable(), report: report, progress: func(float64) {}, attend: ctx.Err}
	err = a.run(ctx)
	return len(a.beyondParity), err
}

// run reads the labels' zeros, the rings, every copy of the tables and every shard
// of every stripe, and repairs what is wrong where drives are writable.
func (a *audit) run(ctx context.Context) error {
	pace := func() error { return a.pause(ctx) }
	a.report.count(label.Scrub(a.Shelf, a.drives))
	wrong, repaired, err := a.Journal.Scrub(a.drives, pace, func() error {
		_, err := a.Checkpoint()
		return err
	})
	if a.report.count(wrong, repaired); err != nil {
		return err
	}
	for _, t := range a.Tables {
		damaged, err := t.Scrub(a.drives, pace)
		if a.report.Repairable += int64(damaged); err != nil {
			return err
		}
		if a.Shelf.Writable() != 0 {
			a.report.Repaired += int64(damaged) // by the next checkpoint
		}
	}
	settled, pinned := a.Stripes.Segments(stripe.Heap)
	// What is left in a wreck is the survey's business.
	left := slices.DeleteFunc(a.candidatesOf(slices.Concat(settled, pinned)), func(s *candidate) bool { return s.wreck || s.Drives()&a.drives == 0 })
	a.beyondParity = map[*stripe.Segment]bool{}
	share := acrossRestarts(a.progress)
	return persist(func() error {
		all := left
		return a.eachSegment(ctx, all, func(i int, containers []heap.Container) error {
			if i > 0 && a.urgent() {
				return errInterrupted
			}
			share(i, len(all))
			left = all[i+1:]
			return a.stripesOf(ctx, containers)
		})
	}, a.attend)
}

func (a *audit) stripesOf(ctx context.Context, containers []heap.Container) error {
	var failure error
	for i := range containers {
		c := &containers[i]
		if a.report.Blocks += int64(c.Blocks); i == 0 || c.Stripe != containers[i-1].Stripe {
			var found stripe.Findings
			found, failure = a.Stripes.Scrub(c.Stripe)
			a.report.count(int64(found.Wrong), int64(found.Repaired))
		}
		if failure != nil {
			a.beyondParity[a.Stripes.Segment(c.Stripe.Segment)] = true
			_, _ = a.mover.Verify(c) // which notes what is lost, even if there is no room to move the rest
		}
		if err := a.pause(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Scrub verifies everything on the drives against its checksums and its parity, and repairs it in place.
func (c *Collector) Scrub(ctx context.Context, progress func(float64)) (report Report, err error) {
	err = c.forCaller(ctx, func() error {
		finished := c.Shelf.BeginScrub(c.Shelf.Writable(), true)
		labels := c.VerifyLabels()
		report.count(labels, labels)
		return c.scrub(ctx, &audit{drives: ^shelf.Set(0), report: &report, progress: progress}, finished)
	})
	if errors.Is(err, base.ErrDamaged) {
		report.Note("%v", err)
	}
	for _, loss := range c.Losses().Maps {
		report.Lost += loss.Blocks
	}
	return report, err
}

func (c *Collector) scrub(ctx context.Context, a *audit, finished func()) error {
	// This rewrites both superblocks, and leaves nothing in the journal alone.
	if _, err := c.Checkpoint(); err != nil {
		return err
	}
	a.Collector, a.attend = c, func() error { return c.doUrgent(ctx) }
	err := a.run(ctx)
	if err == nil {
		segments := map[stripe.SegmentID]bool{}
		for s := range a.beyondParity {
			if s != nil && c.Stripes.Segment(s.ID) == s {
				segments[s.ID] = true
			}
		}
		err = c.salvage(ctx, segments)
	}
	if err == nil && c.Troubled() {
		err = c.surveyAndMend(ctx)
	}
	if err == nil {
		_, err = c.Checkpoint() // the tables' repairs are durable before any drive is vouched for
	}
	if err == nil {
		finished()
		_, err = c.Checkpoint()
	}
	return err
}

func (c *Collector) scrubIsDue() bool {
	flaws, writable := c.Shelf.Flaws(), c.Shelf.Writable()
	return writable.Len() > c.Shelf.Parity && (flaws.Behind|flaws.Suspect)&writable != 0 &&
		(flaws.Behind&writable&^c.chores.behind != 0 || due(c.chores.scrubAt))
}

// scrubFlawed scrubs the drives that are behind or suspect, unasked.
func (c *Collector) scrubFlawed(ctx context.Context) error {
	flaws := c.Shelf.Flaws()
	a := &audit{drives: (flaws.Behind | flaws.Suspect) & c.Shelf.Writable(), report: &Report{}, progress: func(float64) {}}
	if c.chores.behind = flaws.Behind & a.drives; c.chores.behind != 0 {
		defer c.setRebuilding(0, false)
		c.setRebuilding(0, true)
		a.progress = func(share float64) { c.setRebuilding(share, true) }
	}
	err := c.scrub(ctx, a, c.Shelf.BeginScrub(a.drives, false))
	if err == nil {
		c.chores.behind = 0
		c.Log.Info("scrubbed the drives that were behind or had needed repairs", "drives", a.drives.Len(), "repaired", a.report.Repaired)
	}
	return err
}

// salvage moves what is alive out of segments that cannot be repaired whole. A
// frame is far smaller than a stripe, and seldom has more damage than parity.
func (c *Collector) salvage(ctx context.Context, segments map[stripe.SegmentID]bool) error {
	if len(segments) == 0 {
		return nil
	}
	if err := c.settle(); err != nil {
		return err
	}
	j := &job{mends: segments, choose: func(all []*candidate) []*candidate {
		return slices.DeleteFunc(all, func(s *candidate) bool { return !segments[s.ID] })
	}}
	if err := c.everyWindow(ctx, j, nil); err != nil {
		return err
	}
	return j.damage()
}
