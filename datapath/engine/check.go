package engine

import (
	"context"
	"errors"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Check verifies a stopped array from end to end: every copy and every parity
// shard, every block against its fingerprint, and that each map's blocks exist.
// It never writes. Damage is in the report; an error means that it could not look.
func Check(ctx context.Context, drives []drive.Drive, o Options) (report Report, err error) {
	e, err := recoverArray(drives, o)
	if err == nil {
		defer e.shelf.Close()
		err = (&checker{Engine: e, report: &report, sound: map[heap.ID]heap.SlotSet{}}).run(ctx)
	}
	if errors.Is(err, ErrDamaged) {
		report.Note("%v", err)
		return report, nil
	}
	return report, err
}

type checker struct {
	*Engine
	report *Report
	// sound holds, by each container's first id, the slots that verified.
	sound map[heap.ID]heap.SlotSet
}

func (c *checker) run(ctx context.Context) error {
	for _, m := range c.shelf.Members() {
		if !m.Present && c.collector.Occupied().Has(m.Slot) {
			c.report.Note("%s is missing, and its data has not been rebuilt", m.Name)
		} else if c.shelf.Flaws().Behind.Has(m.Slot) {
			c.report.Note("%s is an earlier image of its drive, and has not been brought up to date", m.Name)
		}
	}
	audited, beyondParity, err := c.collector.Audit(ctx)
	c.report.Blocks, c.report.Repairable = audited.Blocks, audited.Repairable
	if err != nil {
		return err
	}
	if c.report.Repairable > 0 {
		c.report.Note("%d blocks on the drives are wrong; a scrub repairs them", c.report.Repairable)
	}
	if beyondParity > 0 {
		c.report.Note("%d segments are damaged on more drives than parity covers", beyondParity)
	}
	if err := c.checkContainers(ctx); err != nil {
		return err
	}
	c.checkMaps()
	return nil
}

func (c *checker) checkContainers(ctx context.Context) error {
	var counted heap.Totals
	mover := c.heap.NewMover()
	for container, err := range c.heap.Containers() {
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		counted.Bytes, counted.Blocks = counted.Bytes+int64(container.Size()), counted.Blocks+int64(container.Blocks)
		found, _ := mover.Verify(&container) // it matters only if a map refers to it
		c.sound[container.First] = found.Sound
	}
	if recorded := c.heap.Totals(); counted != recorded {
		c.report.Note("the containers hold %+v, but the checkpoint says %+v", counted, recorded)
	}
	return nil
}

func (c *checker) checkMaps() {
	seen, scratch := map[heap.ID]bool{}, make([]byte, BlockSize)
	for id, m := range c.maps {
		lost := c.report.Lost
		err := m.blocks.Freeze().Walk(c.forest, blockmap.Visitor{
			Page: func(page blockmap.Page) bool {
				first := !seen[page.ID]
				seen[page.ID] = true
				return first
			},
			Unreadable: func(page blockmap.Page, _ error) { c.report.Lost += int64(page.To - page.From) },
			Leaf: func(_ blockmap.Block, ids []heap.ID) error {
				for _, id := range ids {
					if id != 0 && !id.IsProvisional() && !c.exists(id, scratch) {
						c.report.Lost++
					}
				}
				return nil
			},
		})
		if err != nil {
			c.report.Note("map %d: %v", id, err)
		}
		if c.report.Lost > lost {
			c.report.Note("map %d has lost %d blocks", id, c.report.Lost-lost)
		}
	}
}

func (c *checker) exists(id heap.ID, scratch []byte) bool {
	if slots, inTable := c.sound[id-heap.ID(id.Slot())]; inTable {
		return slots.Has(id.Slot())
	}
	return c.heap.Read([]heap.ID{id}, scratch) == nil // it may be in the journal alone
}
