package collect

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// A map's losses are listed in at most maxRanges ranges: fewer, down to minRanges, if all maps' would exceed allRanges.
const maxRanges, minRanges, allRanges = 4096, 16, 1 << 20

// Content is one map at an instant.
type Content struct {
	Map     uint64
	Version *blockmap.Version
}

// Loss is the blocks of one map that cannot be read.
type Loss struct {
	Ranges blockmap.Ranges
	Blocks int64
	// Widened is set if the ranges were too many to list, and so take in sound blocks between them.
	Widened bool
}

// Losses lists the maps that have lost blocks.
type Losses struct {
	Maps map[uint64]Loss
	// Pending is set if damage has been found that the list does not show yet.
	Pending bool
}

// survey keeps the list of losses. Nothing on the drives says which maps refer to a block, so new
// damage takes a walk of them all. After that a loss can only heal, or be inherited in place
// by a snapshot or a clone, and the list is kept up by looking again at those places alone.
type survey struct {
	last atomic.Pointer[findings]
	// outdated is set by each checkpoint that has taken in changes.
	outdated atomic.Bool
}

// findings is the result of one survey. It never changes.
type findings struct {
	// The heap's findings and the shelf's attachments, when it began.
	found, attachments int64
	// recalled stands in for a survey from before the start. Doubtful was taken while drives were unwell.
	recalled, doubtful bool

	damage *heap.Damage
	maps   map[uint64]Loss
	byRoot map[heap.ID]Loss
}

// Losses returns what is known to be lost.
func (c *Collector) Losses() Losses {
	last := c.survey.last.Load()
	return Losses{Maps: last.maps, Pending: last.recalled || last.found != c.Heap.Findings()}
}

// Troubled reports whether anything is known to be damaged, so that the next start must look too.
func (c *Collector) Troubled() bool {
	losses, damage := c.Losses(), c.survey.last.Load().damage
	return losses.Pending || len(losses.Maps) > 0 || damage != nil && (damage.Waiting || len(damage.Mendable) > 0)
}

// Suspect says that damage is likely, which a survey must look for. It comes before Run.
func (c *Collector) Suspect() { c.survey.last.Store(&findings{recalled: true}) }

// NoteCheckpoint tells the collector that a checkpoint has taken in changes to the maps.
func (c *Collector) NoteCheckpoint() { c.survey.outdated.Store(true) }

func (c *Collector) needsFullSurvey() bool {
	last := c.survey.last.Load()
	return c.Losses().Pending || c.Troubled() && (last.doubtful || last.attachments != c.Shelf.Attachments())
}

func (c *Collector) surveyIsDue() bool {
	return due(c.chores.surveyAt) && (c.needsFullSurvey() || len(c.Losses().Maps) > 0 && c.survey.outdated.Load()) && c.Readable()
}

func (c *Collector) keepSurvey(ctx context.Context) error {
	if c.needsFullSurvey() {
		return c.surveyAndMend(ctx)
	}
	next := *c.survey.last.Load()
	var within blockmap.Ranges
	for _, loss := range next.maps {
		within = append(within, loss.Ranges...)
	}
	within.Tidy(allRanges)
	return c.listLosses(ctx, &next, within)
}

// surveyAndMend lists what is lost, and then saves what lies beside it, which may bring more to light.
func (c *Collector) surveyAndMend(ctx context.Context) error {
	_, unwritable := c.Checkpoint() // without one, blocks that have just been overwritten are listed too
	if err := c.Survey(ctx); err != nil || unwritable != nil {
		return err
	}
	mendable := c.survey.last.Load().damage.Mendable
	if len(mendable) == 0 {
		return nil
	}
	if err := c.salvage(ctx, mendable); err != nil {
		return err
	}
	return c.Survey(ctx)
}

// Survey lists the losses afresh, and writes nothing. While the collector runs, the caller holds the turn.
func (c *Collector) Survey(ctx context.Context) (err error) {
	next := &findings{found: c.Heap.Findings(), attachments: c.Shelf.Attachments()}
	w := c.cycleCrew.Alone(ctx)
	c.Drain() // copies that began before the damage was known are in their maps
	if next.damage, err = c.mover(w).Assess(w.Pause); err != nil {
		return err
	}
	next.doubtful = next.damage.Unsure
	return c.listLosses(ctx, next, blockmap.Ranges{{To: blockmap.MaxBlocks}})
}

func (c *Collector) listLosses(ctx context.Context, next *findings, within blockmap.Ranges) error {
	c.survey.outdated.Store(false)
	contents, known, w := c.Maps(), next.byRoot, c.cycleCrew.Alone(ctx)
	s := &search{damage: next.damage, within: within, clean: blockmap.PageSet{}, limit: min(maxRanges, max(minRanges, allRanges/max(1, len(contents))))}
	next.maps, next.byRoot = map[uint64]Loss{}, map[heap.ID]Loss{}
	for _, content := range contents {
		tree, isTree := content.Version.Tree()
		loss, seen := known[tree.Root]
		if !isTree || !seen || tree.Root == heap.Lost {
			var err error
			if loss, err = s.through(content.Version, c.Forest, w.Pause); err != nil {
				c.survey.outdated.Store(true)
				return err
			}
		}
		if isTree {
			next.byRoot[tree.Root] = loss
		}
		if loss.Blocks > 0 {
			next.maps[content.Map] = loss
		}
	}
	if len(next.maps) > 0 {
		lasting, _ := c.Heap.Confirm(base.ErrDamaged, func() error { return base.ErrDamaged })
		next.doubtful = next.doubtful || !lasting
	}
	c.survey.last.Store(next)
	return nil
}

// search finds the lost blocks of maps.
type search struct {
	damage *heap.Damage
	within blockmap.Ranges
	// clean pages have no loss beneath them.
	clean blockmap.PageSet
	limit int

	loss Loss
	// end is where the last loss that was found in a tree ends.
	end blockmap.Block
}

func (s *search) through(v *blockmap.Version, f *blockmap.Forest, pace func() error) (Loss, error) {
	s.loss, s.end = Loss{}, 0
	err := v.Walk(f, blockmap.Visitor{
		Page: func(p blockmap.Page) bool {
			return s.within.Touch(p.Range) && (p.ID == heap.Lost || !s.clean.Has(p.ID))
		},
		Leaf: func(first blockmap.Block, ids []heap.ID) error {
			for i, id := range ids {
				if at := first + blockmap.Block(i); s.damage.Has(id) {
					s.add(blockmap.Range{From: at, To: at + 1})
				}
			}
			return pace()
		},
		Unreadable: func(p blockmap.Page, _ error) { s.add(p.Range) },
		Done: func(p blockmap.Page) {
			if s.end <= p.From {
				s.clean.Add(p.ID)
			}
		},
	})
	s.tidy()
	return s.loss, err
}

func (s *search) add(r blockmap.Range) {
	s.loss.Blocks, s.end = s.loss.Blocks+int64(r.To-r.From), r.To
	if s.loss.Ranges.Add(r); len(s.loss.Ranges) > 2*s.limit {
		s.tidy()
	}
}

func (s *search) tidy() { s.loss.Widened = s.loss.Ranges.Tidy(s.limit) || s.loss.Widened }

// mend deals with segments in which a scrub has met more damage than parity.
func (c *Collector) mend(ctx context.Context, segments map[stripe.SegmentID]bool) error {
	// First all that is lost in them is noted, since there may be no room to move the rest.
	err := c.scan(ctx, &c.cycleCrew, func(w *crew.Worker, containers []heap.Container) error {
		for i := range containers {
			if segments[containers[i].Stripe.Segment] {
				_, _ = c.mover(w).Verify(&containers[i]) // which notes it
			}
		}
		return nil
	})
	if err == nil {
		err = c.salvage(ctx, segments)
	}
	if err == nil && c.Troubled() {
		err = c.surveyAndMend(ctx)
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
