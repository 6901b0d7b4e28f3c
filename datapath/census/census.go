// Package census finds out who holds the stored bytes, and what deleting each map would free.
//
// There are no reference counts, and a block may be shared by any maps at all: through a common page, or
// by deduplication. So a census traces the trees of one owner after another, and leaves on each block a
// label that says whether one map refers to it or several, of one owner or several, and of which kinds.
//
// A label takes four bytes, and the memory promise allows less than one for each block. So one pass labels
// only one container in so many. That alone is a fair sample, which is scaled up. All the passes together
// are exact. Counting during the mark was turned down: the mark decides what is destroyed, and must stay
// simple. A census only reads, and nothing is freed or admitted on its word.
package census

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
)

const (
	// maxSample containers give the figure for a thousandth of the array to about 3%. More would only cost reads.
	maxSample = 1 << 20
	// One part in pagesPart of the memory is for the labels of pages, and the rest for those of blocks.
	pagesPart = 4
	// tallyBytes includes a place in the list of those touched.
	tallyBytes = int64(unsafe.Sizeof(tally{})) + 8
)

// Holder is a map as of a checkpoint.
type Holder struct {
	Map   uint64
	Owner Owner
	Kind  Kind
	Tree  blockmap.Tree
}

// Config is what a census works with.
type Config struct {
	Heap    *heap.Heap
	Forest  *blockmap.Forest
	Workers *crew.Crew
	// Interrupt is asked between owners. Its error ends the census, as does that of the workers' Between.
	Interrupt func() error
	Memory    int64
	// Leaves is about how many the trees have.
	Leaves int64
	// Exact takes as many passes as the memory calls for, and not just one.
	Exact bool
}

type census struct {
	Config
	holders    []Holder // by owner
	labeller   blockmap.Labeller
	incomplete atomic.Bool

	// Of each stride containers in a row, a pass labels one. Each that it labels stands for scale of them.
	stride, pass uint32
	scale        int64
	tallies      []tally

	mu sync.Mutex
	// touched are the containers that the present owner refers to.
	touched []heap.Number
	result  *Result
}

// tally is what a pass knows of one container.
type tally struct {
	labels  [heap.SlotCount]atomic.Uint32
	touched atomic.Bool
}

// Take measures the maps of one checkpoint. Nothing may be freed meanwhile.
func Take(ctx context.Context, config Config, holders []Holder) (*Result, error) {
	c := &census{Config: config, holders: slices.SortedFunc(slices.Values(holders), func(a, b Holder) int { return cmp.Compare(a.Owner, b.Owner) })}
	c.labeller = blockmap.Labeller{Forest: c.Forest, Workers: c.Workers, Join: c.join, Visit: c.note, Unreadable: func() { c.incomplete.Store(true) }}
	c.result = &Result{At: time.Now().UTC().Truncate(time.Second), Owners: map[Owner]Usage{}, Maps: make(map[uint64]Holding, len(holders))}
	for _, h := range holders {
		c.result.Owners[h.Owner], c.result.Maps[h.Map] = Usage{}, Holding{Owner: h.Owner, Kind: h.Kind, Blocks: h.Tree.Blocks}
	}

	containers, room := max(1, int64(c.Heap.Len())), max(1, (c.Memory-c.Memory/pagesPart)/tallyBytes)
	if !c.Exact {
		room = min(room, maxSample)
	}
	stride, passes := base.DivideUp(containers, room), int64(1)
	if c.Exact {
		passes = stride
	}
	c.stride, c.scale, c.tallies = uint32(stride), stride/passes, make([]tally, base.DivideUp(containers, stride))
	for ; int64(c.pass) < passes; c.pass++ {
		if err := c.takePass(ctx); err != nil {
			return nil, err
		}
	}
	delete(c.result.Owners, 0)
	c.result.Incomplete = c.incomplete.Load()
	c.result.Exact = c.scale == 1 && !c.result.Incomplete
	return c.result, nil
}

// chosen returns the container that a tally is for. Its place varies, so that no pattern of writes is favoured.
func (c *census) chosen(tally uint32) heap.Number {
	mixed := uint64(tally) * 0x9e3779b97f4a7c15
	mixed = (mixed ^ mixed>>32) * 0x9e3779b97f4a7c15 >> 32
	return heap.Number(tally*c.stride + uint32((mixed+uint64(c.pass))%uint64(c.stride)))
}

func (c *census) takePass(ctx context.Context) error {
	for first, end := 0, 0; first < len(c.holders); first = end {
		for end < len(c.holders) && c.holders[end].Owner == c.holders[first].Owner {
			end++
		}
		if err := c.traceOwner(ctx, first, end); err != nil {
			return err
		}
		if err := c.weighOwner(ctx, c.holders[first].Owner); err != nil {
			return err
		}
	}
	return c.Workers.Each(ctx, len(c.tallies), func(_ *crew.Worker, i int) error { return c.settle(uint32(i)) })
}

// traceOwner labels what some holders refer to. If the labels of their leaves may not fit, it takes them a part at a time.
func (c *census) traceOwner(ctx context.Context, first, end int) error {
	var trees []blockmap.Tree
	var labels []label
	var blocks int64
	for i := first; i < end; i++ {
		trees, labels, blocks = append(trees, c.holders[i].Tree), append(labels, labelOf(i, c.holders[i].Kind)), blocks+c.holders[i].Tree.Blocks
	}
	parts := heap.Number(1 + min(c.Leaves, blocks)*blockmap.LabelBytes/max(1, c.Memory/pagesPart))
	for part := range parts {
		if err := c.Interrupt(); err != nil {
			return err
		}
		if err := c.labeller.Trace(ctx, trees, labels, func(leaf heap.ID) bool { return leaf.Number()%parts == part }); err != nil {
			return err
		}
	}
	return nil
}

// note adds a label to those of some blocks. Doing so twice changes nothing.
func (c *census) note(l label, ids []heap.ID) {
	var container heap.ID
	var t *tally
	for _, id := range ids {
		if id <= heap.Lost {
			continue
		}
		if id.First() != container {
			container, t = id.First(), c.touch(id.Number())
		}
		for done := t == nil; !done; {
			cell := &t.labels[id.Slot()]
			before := cell.Load()
			after := uint32(c.join(label(before), l))
			done = after == before || cell.CompareAndSwap(before, after)
		}
	}
}

// touch returns a container's tally, or nil if this pass leaves it out.
func (c *census) touch(n heap.Number) *tally {
	i := uint32(n) / c.stride
	if int(i) >= len(c.tallies) || c.chosen(i) != n {
		return nil
	}
	t := &c.tallies[i]
	if !t.touched.Load() && !t.touched.Swap(true) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.touched = append(c.touched, n)
	}
	return t
}

// weighOwner counts all that the owner refers to as shared. Later, settle takes off what proves to be its own.
func (c *census) weighOwner(ctx context.Context, owner Owner) error {
	var bytes atomic.Int64
	err := c.Workers.Each(ctx, len(c.touched), func(_ *crew.Worker, i int) error {
		var weights heap.Weights
		var sum int64
		err, t := c.Heap.Weigh(c.touched[i], &weights), &c.tallies[uint32(c.touched[i])/c.stride]
		for slot, weight := range weights {
			if l := label(t.labels[slot].Load()); l != 0 && c.holderOf(l).Owner == owner {
				sum += int64(weight)
			}
		}
		t.touched.Store(false)
		bytes.Add(sum)
		return err
	})
	u := c.result.Owners[owner]
	u.SharedBytes += c.scale * bytes.Load()
	c.result.Owners[owner], c.touched = u, c.touched[:0]
	return err
}

// settle adds a container's blocks to the result, and clears its tally for the next pass.
func (c *census) settle(tally uint32) error {
	var labels [heap.SlotCount]label
	for slot := range labels {
		labels[slot] = label(c.tallies[tally].labels[slot].Load())
	}
	if labels == [heap.SlotCount]label{} {
		return nil
	}
	clear(c.tallies[tally : tally+1])
	var weights heap.Weights
	if err := c.Heap.Weigh(c.chosen(tally), &weights); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var run heap.Totals
	for slot, l := range labels {
		run.Bytes, run.Blocks = run.Bytes+c.scale*int64(weights[slot]), run.Blocks+c.scale
		if slot+1 == len(labels) || labels[slot+1] != l {
			c.credit(l, run)
			run = heap.Totals{}
		}
	}
	return nil
}

// credit counts blocks that have one label.
func (c *census) credit(l label, blocks heap.Totals) {
	if l == 0 {
		return
	}
	r, kinds, bytes := c.result, kindsOf(l), blocks.Bytes
	if r.LiveBytes += bytes; kinds.OnlySnapshots() {
		r.OnlySnapshots = heap.Totals{Bytes: r.OnlySnapshots.Bytes + bytes, Blocks: r.OnlySnapshots.Blocks + blocks.Blocks}
	}
	if l&severalOwners != 0 {
		r.Common[kinds] += bytes
		return
	}
	holder := c.holderOf(l)
	u := r.Owners[holder.Owner]
	if u.UniqueBytes, u.SharedBytes = u.UniqueBytes+bytes, u.SharedBytes-bytes; kinds.OnlySnapshots() {
		u.SnapshotBytes += bytes
	}
	if kinds == DeletedSnapshot {
		u.DeletedBytes += bytes
	}
	if r.Owners[holder.Owner] = u; l&severalMaps == 0 {
		h := r.Maps[holder.Map]
		h.UniqueBytes += bytes
		r.Maps[holder.Map] = h
	}
}
