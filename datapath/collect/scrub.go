package collect

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/label"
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
	// Lost counts what could not be read at all.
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

// Audit reads the labels' zeros, every copy of the tables and every shard of every stripe, and
// repairs what is wrong where drives are writable. It returns the segments that
// have a stripe with more damage than parity.
//
// While the collector runs, the caller holds the turn and passes attend, which is called between segments.
func (c *Collector) Audit(ctx context.Context, report *Report, progress func(float64), attend func() error) (map[*stripe.Segment]bool, error) {
	wrong, repaired := label.Scrub(c.Shelf)
	report.Repairable, report.Repaired = report.Repairable+wrong, report.Repaired+repaired
	for _, t := range c.Tables {
		damaged, err := t.Scrub(func() error { return c.pause(ctx) })
		if report.Repairable += int64(damaged); err != nil {
			return nil, err
		}
		if c.Shelf.Writable() != 0 {
			report.Repaired += int64(damaged) // by the next checkpoint
		}
	}
	settled, pinned := c.Stripes.Segments(stripe.Heap)
	left, beyondParity := c.candidatesOf(slices.Concat(settled, pinned)), map[*stripe.Segment]bool{}
	share := acrossRestarts(progress)
	err := persist(func() error {
		all := left
		return c.eachSegment(ctx, all, func(i int, containers []heap.Container) error {
			if i > 0 && c.urgent() {
				return errInterrupted
			}
			share(i, len(all))
			left = all[i+1:]
			sound, err := c.auditStripes(ctx, containers, report)
			if !sound {
				beyondParity[c.Stripes.Segment(all[i].ID)] = true
			}
			return err
		})
	}, attend)
	return beyondParity, err
}

func (c *Collector) auditStripes(ctx context.Context, containers []heap.Container, report *Report) (sound bool, err error) {
	sound = true
	for i := range containers {
		report.Blocks += int64(containers[i].Blocks)
		if i > 0 && containers[i].Stripe == containers[i-1].Stripe {
			continue
		}
		found, err := c.Stripes.Scrub(containers[i].Stripe)
		report.Repairable, report.Repaired = report.Repairable+int64(found.Wrong), report.Repaired+int64(found.Repaired)
		sound = sound && err == nil
		if err := c.pause(ctx); err != nil {
			return sound, err
		}
	}
	return sound, nil
}

// Scrub verifies everything on the drives against its checksums and its parity, and repairs it in place.
func (c *Collector) Scrub(ctx context.Context, progress func(float64)) (report Report, err error) {
	err = c.forCaller(ctx, func() error {
		// This checkpoint and the last rewrite both superblocks, and leave nothing in the journal alone.
		if _, err := c.Checkpoint(); err != nil {
			return err
		}
		beyondParity, err := c.Audit(ctx, &report, progress, func() error { return c.doUrgent(ctx) })
		if err == nil && len(beyondParity) > 0 {
			err = c.salvage(ctx, beyondParity, &report)
		}
		if err == nil {
			_, err = c.Checkpoint()
		}
		return err
	})
	if errors.Is(err, base.ErrDamaged) {
		report.Note("%v", err)
	}
	return report, err
}

// salvage moves what is alive out of segments that cannot be repaired whole. A
// frame is far smaller than a stripe, and seldom has more damage than parity.
func (c *Collector) salvage(ctx context.Context, segments map[*stripe.Segment]bool, report *Report) error {
	if err := c.settle(); err != nil {
		return err
	}
	j := &job{choose: func(all []*candidate) []*candidate {
		return slices.DeleteFunc(all, func(s *candidate) bool { return !segments[s.Segment] })
	}}
	err := c.everyWindow(ctx, j, nil)
	if report.Lost += int64(j.unreadable); j.unreadable > 0 {
		report.Note("%v", j.damage())
	}
	return err
}
