package bucket

import (
	"context"
	"math"
	"slices"

	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// lookahead is how many entries the cursors of an overlay hold between them. Those of a very long chain read each manifest several times.
const lookahead = 256 << 10

// An entry is a change, and where its frame is.
type entry struct {
	delta.Change
	place pack.Place
	pack  *pack.Frames
}

func (b *Bucket) manifest(ctx context.Context, l *layer, number int) (m *pack.Manifest, err error) {
	name := packName(l.ID, number)
	head, _, err := b.Objects.Get(ctx, name, 0, pack.MaxHead)
	if err == nil {
		m, err = b.Key.Secret.ReadManifest(name, head)
	}
	return m, blame(name, err)
}

// A cursor goes forwards through one layer.
type cursor struct {
	layer *layer
	// ahead has the entries before block until. Those after it are in pack next, or a later one.
	ahead []entry
	until int64
	next  int
}

// An overlay is a chain of layers as one: for each block, the change of the newest that has any.
type overlay struct {
	*Bucket
	cursors []cursor
	// at is the block before which all has been listed.
	at int64
}

func (b *Bucket) newOverlay(chain []*layer) *overlay {
	o := &overlay{Bucket: b, cursors: make([]cursor, len(chain))}
	for i, l := range chain {
		o.cursors[i].layer = l
	}
	return o
}

// seek finds the manifest that has a block. That is the next one, unless a copy has been resumed.
func (o *overlay) seek(ctx context.Context, c *cursor) (*pack.Manifest, error) {
	for low, high, try := c.next, c.layer.Packs, c.next; low < high; try = (low + high) / 2 {
		m, err := o.manifest(ctx, c.layer, try)
		switch {
		case err != nil:
			return nil, err
		case m.Until <= o.at:
			low = try + 1
		case m.From > o.at:
			high = try
		default:
			c.next = try
			return m, nil
		}
	}
	return nil, blame(packName(c.layer.ID, c.next), pack.ErrDamaged)
}

func (o *overlay) refill(ctx context.Context, c *cursor) error {
	if end := c.layer.blocks(); o.at >= end { // the volume was once smaller, and what older layers have beyond that is gone
		c.ahead, c.until = []entry{{Change: delta.Change{Block: end, Count: math.MaxInt64 - end}}}, math.MaxInt64
		return nil
	}
	m, err := o.seek(ctx, c)
	if err != nil {
		return err
	}
	first, _ := slices.BinarySearchFunc(m.Changes, o.at+1, func(c delta.Change, end int64) int { return int(max(-1, min(1, c.End()-end))) })
	last := min(len(m.Changes), first+lookahead/len(o.cursors))
	c.ahead = make([]entry, 0, last-first)
	for i := first; i < last; i++ {
		c.ahead = append(c.ahead, entry{m.Changes[i], m.Places[i], m.Frames})
	}
	if last < len(m.Changes) {
		c.until = m.Changes[last].Block
	} else {
		c.until, c.next = m.Until, c.next+1
	}
	return nil
}

// step goes on by one entry, or over one gap in which no layer has any. It reads no older layer than it must.
func (o *overlay) step(ctx context.Context) (_ entry, found bool, _ error) {
	end := o.cursors[0].layer.blocks()
	for i := range o.cursors {
		c := &o.cursors[i]
		if o.at >= c.until {
			if err := o.refill(ctx, c); err != nil {
				return entry{}, false, err
			}
		}
		for len(c.ahead) > 0 && c.ahead[0].End() <= o.at {
			c.ahead = c.ahead[1:]
		}
		if len(c.ahead) == 0 {
			end = min(end, c.until)
		} else if e := c.ahead[0]; e.Block > o.at {
			end = min(end, e.Block)
		} else {
			e.Block, e.Count = o.at, min(end, e.End())-o.at
			o.at = e.End()
			return e, true, nil
		}
	}
	o.at = end
	return entry{}, false, nil
}

// take returns up to so many entries. It leaves out holes if nothing lies under the chain.
func (o *overlay) take(ctx context.Context, limit int) (entries []entry, _ error) {
	isWhole := o.cursors[len(o.cursors)-1].layer.Parent.IsZero()
	for o.at < o.cursors[0].layer.blocks() && len(entries) < limit {
		e, found, err := o.step(ctx)
		if err != nil {
			return nil, err
		} else if found && (!isWhole || !e.IsHole()) {
			entries = append(entries, e)
		}
	}
	return entries, nil
}
