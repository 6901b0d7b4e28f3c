package collect

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Recollection is what the collector knows between marks. Each checkpoint keeps it, so a start need not begin with one.
type Recollection struct {
	// Dead is the part of the heap's bytes that the last cycle found dead and left.
	Dead int64
	// Since that mark, writes and unmaps have let go of Overwritten blocks, and deleted maps of Deleted ones.
	Overwritten, Deleted int64
	// Yield is how many in a thousand of the overwritten blocks proved dead at the last mark, or UnknownYield.
	Yield int64
	// Leaves is about how many the next mark will read, and LeafTime what each took the last.
	Leaves   int64
	LeafTime time.Duration
	// WholeCapacity is the capacity when last no drive was lost.
	WholeCapacity int64
}

// UnknownYield is that of an array which has not been marked yet.
const UnknownYield = perMille + 1

const (
	perMille = 1000
	// firstLeafTime stands in until a mark has been timed.
	firstLeafTime = 5 * time.Microsecond
)

// Encode appends the recollection.
func (r Recollection) Encode(e *base.Encoder) {
	for _, field := range []int64{r.Dead, r.Overwritten, r.Deleted, r.Yield, r.Leaves, int64(r.LeafTime), r.WholeCapacity} {
		e.Uint(8, uint64(max(0, field)))
	}
}

// DecodeRecollection takes what Encode appended.
func DecodeRecollection(d *base.Decoder) (r Recollection) {
	for _, field := range []*int64{&r.Dead, &r.Overwritten, &r.Deleted, &r.Yield, &r.Leaves, (*int64)(&r.LeafTime), &r.WholeCapacity} {
		*field = max(0, int64(d.Uint(8)))
	}
	return r
}

// ledger estimates how much of the heap is alive. Only a mark can tell, since a block that one map
// lets go of may be held by another. But the share that was not, last time, is a good guess.
type ledger struct {
	mu sync.Mutex
	Recollection
	// references is how many blocks all maps had at the last checkpoint.
	references int64
	// roundTime is how long the last round of moves took.
	roundTime time.Duration

	// counted is the garbage, beyond Dead, that a census has seen since the last mark, and the overwrites that it covers.
	counted struct{ dead, overwritten int64 }

	// These follow the fields above, for the hosts' path.
	knownDead, countedDead, likelyDead, horizon atomic.Int64
	// deadPerBlock is what an overwritten block is likely to leave.
	deadPerBlock atomic.Int64
	// deletions counts the maps that were deleted, and swept those that a whole pass has come after.
	deletions, swept atomic.Int64
}

// publish requires l.mu.
func (l *ledger) publish(totals heap.Totals) {
	yield := float64(l.Yield) / perMille
	if l.Yield > perMille {
		yield = min(1, float64(totals.Blocks)/float64(max(1, l.references)))
	}
	l.knownDead.Store(l.Dead)
	l.countedDead.Store(l.counted.dead)
	l.likelyDead.Store(int64(yield * float64(l.Overwritten-l.counted.overwritten) * averageBlock(totals)))
	l.deadPerBlock.Store(int64(yield * averageBlock(totals)))
	leafTime := l.LeafTime
	if leafTime == 0 {
		leafTime = firstLeafTime
	}
	l.horizon.Store(int64(time.Duration(l.Leaves)*leafTime + l.roundTime))
}

func averageBlock(t heap.Totals) float64 { return float64(t.Bytes) / float64(max(1, t.Blocks)) }

func (c *Collector) editLedger(edit func(*ledger)) {
	c.ledger.mu.Lock()
	defer c.ledger.mu.Unlock()
	edit(&c.ledger)
	c.ledger.publish(c.Heap.Totals())
}

// Recollect returns what a checkpoint should keep.
func (c *Collector) Recollect() (r Recollection) {
	c.editLedger(func(l *ledger) { r = l.Recollection })
	return r
}

// Turnover is what has happened to the maps between two checkpoints, in blocks.
type Turnover struct {
	Overwritten, Deleted int64
	// References is how many they have now.
	References int64
	// Shared is set if a snapshot or a clone was made, which holds on to what is overwritten next.
	Shared bool
}

// NoteTurnover comes from each checkpoint, before it calls Recollect.
func (c *Collector) NoteTurnover(t Turnover) {
	c.editLedger(func(l *ledger) {
		l.Overwritten, l.Deleted, l.references = l.Overwritten+t.Overwritten, l.Deleted+t.Deleted, t.References
		if l.Leaves += c.Forest.TakeNewLeaves(); t.Shared {
			l.Yield = 0
		}
	})
}

// garbage returns how many blocks the maps have let go of since the last mark.
func (c *Collector) garbage() (overwritten, deleted int64) {
	r := c.Recollect()
	return r.Overwritten, r.Deleted
}

// pass is the cycles that sweep the table once, a window each.
type pass struct {
	windows, swept int
	// before is the ledger at its start.
	before       Recollection
	deletions    int64
	averageBlock float64
	// Its sweeps have freed some bytes and found others dead, of which moves have dropped some since.
	freed, dead, moved int64
}

// settleLedger takes in the sweep of one window.
func (c *Collector) settleLedger(p *pass, freed, dead int64) {
	p.swept, p.freed, p.dead = p.swept+1, p.freed+freed, p.dead+dead
	part := func(blocks int64) int64 { return base.DivideUp(blocks, int64(p.windows)) }
	c.editLedger(func(l *ledger) {
		l.Overwritten, l.Deleted = max(0, l.Overwritten-part(p.before.Overwritten)), max(0, l.Deleted-part(p.before.Deleted))
		if l.counted.dead, l.counted.overwritten = 0, 0; p.swept < p.windows {
			l.Dead = max(p.dead-p.moved, l.Dead-freed)
			return
		}
		l.swept.Store(p.deletions)
		// A few blocks say nothing of the yield, and nor does a mark that followed a deletion.
		const enough = 256
		if l.Dead = max(0, p.dead-p.moved); p.before.Deleted == 0 && p.before.Overwritten >= enough && l.Yield == p.before.Yield {
			found := float64(p.freed+p.dead-p.before.Dead) / p.averageBlock
			l.Yield = int64(perMille * min(1, max(0, found/float64(p.before.Overwritten))))
		}
	})
}

// noteCensus takes in the dead bytes that a census found. It may be a sample's, so it only improves the estimate.
func (c *Collector) noteCensus(before Recollection, dead int64) {
	most := (before.Overwritten + before.Deleted) * 2 * base.BlockSize // a block, and a page for it
	c.editLedger(func(l *ledger) {
		l.counted.dead, l.counted.overwritten = min(most, max(0, dead-before.Dead)), before.Overwritten
	})
}

// NoteDeletion is NoteChange for the deletion of a map.
func (c *Collector) NoteDeletion() {
	c.ledger.deletions.Add(1)
	c.NoteChange()
}

// Unswept reports whether a map has been deleted since the last mark began.
func (c *Collector) Unswept() bool { return c.ledger.deletions.Load() != c.ledger.swept.Load() }

// live is an upper bound on the bytes that are alive.
func (c *Collector) live() int64 { return c.Heap.Totals().Bytes - c.ledger.knownDead.Load() }

// Stored estimates the bytes that are alive. It is exact after Collect, and while nothing is overwritten or deleted.
func (c *Collector) Stored() int64 { return c.StoredAfter(0, 0) }

// StoredAfter is Stored with some bytes that the heap has yet to count, and some overwritten blocks that no checkpoint has.
func (c *Collector) StoredAfter(fresh, overwritten int64) int64 {
	l := &c.ledger
	live := max(0, c.live()+fresh-l.countedDead.Load())
	return live - min(live/2, l.likelyDead.Load()+overwritten*l.deadPerBlock.Load())
}

// horizon is how long it may be from the start of a cycle until it frees anything.
func (c *Collector) horizon() time.Duration { return time.Duration(c.ledger.horizon.Load()) }
