package heap

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// maxContainerSize fits SlotCount blocks that do not compress.
const maxContainerSize = directoryHeaderSize + SlotCount*(base.BlockSize+blockOverhead)

// Config sizes a heap.
type Config struct {
	UnitSize int64
	// BatchSize is the most that goes into one stripe.
	BatchSize int
	// DirectSize is how many new bytes make it cheaper for a commit to write
	// their stripe at once than to copy them to the journal first.
	DirectSize int
	// StripesInFlight is how many of hosts' data may be on their way to the drives, and Movers how many may work at once.
	StripesInFlight, Movers int
	// DirectoryCache, FingerprintCache and HeatMemory are in bytes.
	DirectoryCache, FingerprintCache, HeatMemory int64
	Cache                                        *cache.Cache
	// Tails are the last checkpoint's.
	Tails Tails
	// OnChange hears of each change to a row, in order. Either may be free.
	OnChange func(before, after *Container)
	// Verdict says when to give up what cannot be read. If it is nil, nothing ever is.
	Verdict base.Verdict
}

// Totals counts what the table's containers hold, dead or alive.
type Totals struct{ Bytes, Blocks int64 }

// Heap is safe for concurrent use.
type Heap struct {
	config       Config
	stripes      *stripe.Store
	table        *table.Table
	directories  *pagecache.Cache[*directory]
	fingerprints *pagecache.Cache[*fingerprintList]
	plans        sync.Pool
	heat         heat

	// Three streams, because what they hold dies at three different rates.
	data, pages, moved  *stream
	marks               atomic.Pointer[Marks]
	bytes, blocks       atomic.Int64
	placedSize          atomic.Int64
	hits, misses, ahead atomic.Int64
	findings            atomic.Int64
	assessed            atomic.Pointer[Damage]

	// changing orders changes to the table, and guards the fields below it.
	changing sync.Mutex
	spare    []ID // free containers, each with its next generation
	cursor   int  // the table page to search for more
	placed   base.Encoder
	recount  recount

	// open holds new containers until the table does. Holding mu keeps their memory from reuse.
	mu   sync.RWMutex
	open map[Number]*builder
}

// Open returns the heap that a container table describes.
func Open(stripes *stripe.Store, t *table.Table, totals Totals, config Config) *Heap {
	h := &Heap{
		config: config, stripes: stripes, table: t, open: map[Number]*builder{},
		directories:  pagecache.New[*directory](config.DirectoryCache),
		fingerprints: pagecache.New[*fingerprintList](config.FingerprintCache),
		heat:         newHeat(config.HeatMemory),
	}
	h.config.BatchSize = max(config.BatchSize, h.largestContainer())
	t.Remake = retireRows
	h.bytes.Store(totals.Bytes)
	h.blocks.Store(totals.Blocks)
	h.data, h.pages, h.moved = h.newStream(h.dataBatches()), h.newStream(minBatches), h.newStream(max(minBatches, config.Movers+1))
	return h
}

// IsSparse reports whether a container with so many live blocks and bytes holds too little to be worth its row.
func (h *Heap) IsSparse(c *Container, blocks int, bytes int64) bool {
	const part = 8
	return c.Kind.hasFingerprints() && !c.Damaged && !c.Wounded && blocks < SlotCount/part && bytes < int64(h.containerLimit()/part)
}

// containerLimit keeps containers small beside a unit, since the collector
// cannot split one and wastes the end of a segment that the next does not fit.
func (h *Heap) containerLimit() int { return int(min(maxContainerSize, h.config.UnitSize/8)) }

// largestContainer allows for frames that are shorter than what stands in for them.
func (h *Heap) largestContainer() int { return h.containerLimit() + SlotCount*forwardSize }

func (h *Heap) dataBatches() int { return max(minBatches, h.config.StripesInFlight) + 1 }

// BufferedLimit returns the most bytes that the heap has accepted but not yet given a place.
func (h *Heap) BufferedLimit() int64 {
	return int64(h.config.BatchSize) * int64(h.dataBatches()+2*minBatches)
}

// Totals returns the present totals.
func (h *Heap) Totals() Totals { return Totals{h.bytes.Load(), h.blocks.Load()} }

// Append stores hosts' blocks next to each other and fills in their ids. They
// can be read at once, and are durable after the next commit or Flush.
func (h *Heap) Append(blocks []Block, ids []ID) error { return h.data.append(Data, blocks, ids) }

var pageScratch = sync.Pool{New: func() any { return new([codec.Room]byte) }}

// AppendPage stores one of the array's own blocks. It is durable after the next Flush.
func (h *Heap) AppendPage(page []byte) (ID, error) {
	scratch := pageScratch.Get().(*[codec.Room]byte)
	defer pageScratch.Put(scratch)
	var block [1]Block
	var id [1]ID
	block[0].Codec, block[0].Frame = codec.Fast(scratch[:], page)
	err := h.pages.append(Pages, block[:], id[:])
	return id[0], err
}

// Flush returns once every block appended so far is in a durable stripe, and in the table.
func (h *Heap) Flush() error { return wait(slices.Concat(h.data.flush(), h.pages.flush())) }

// Freeze fixes the table for a checkpoint, and returns its totals.
func (h *Heap) Freeze() Totals {
	h.changing.Lock()
	defer h.changing.Unlock()
	h.table.Freeze()
	return h.Totals()
}

// Tails is where each stream has got to. Going on from there after a start,
// instead of in new segments, keeps a run of crashes from using up a full array's reserve.
type Tails [3]stripe.Tail

func (h *Heap) streams() [len(Tails{})]*stream { return [...]*stream{h.data, h.pages, h.moved} }

// Tails must be asked after Freeze, to be beyond all that the frozen table refers to.
func (h *Heap) Tails() (tails Tails) {
	for i, s := range h.streams() {
		s.mu.Lock()
		tails[i] = s.writer.Tail()
		s.mu.Unlock()
	}
	return tails
}

// CloseSegments makes later stripes start new segments, so that the present ones settle.
func (h *Heap) CloseSegments() error {
	return wait(slices.Concat(h.data.closeSegment(), h.pages.closeSegment(), h.moved.closeSegment()))
}

// Resume stores the containers that were replayed, or that found no place when drives were short.
func (h *Heap) Resume() error { return cmp.Or(h.data.resume(), h.pages.resume()) }

// Close waits for the stripes in flight.
func (h *Heap) Close() {
	for _, s := range h.streams() {
		s.writing.Wait()
	}
}

// Len returns a number that every container in the table is below.
func (h *Heap) Len() Number { return Number(h.table.Len()) }

func (h *Heap) container(n Number) (Container, error) {
	row, err := h.table.Get(int(n))
	return decodeContainer(n, &row), err
}

// Containers yields the table's containers in order. It ends after an error.
func (h *Heap) Containers() iter.Seq2[Container, error] { return h.ContainersIn(0, h.Len()) }

// ContainersIn is Containers for the rows in [from, to).
func (h *Heap) ContainersIn(from, to Number) iter.Seq2[Container, error] {
	return func(yield func(Container, error) bool) {
		for n := from; n < to; n++ {
			c, err := h.container(n)
			if (err != nil || c.Kind.holdsBlocks()) && !yield(c, err) || err != nil {
				return
			}
		}
	}
}

// InOrder returns those of some containers that are still in a segment, in the order they lie.
func (h *Heap) InOrder(segment stripe.SegmentID, numbers []Number) (containers []Container, _ error) {
	for _, n := range numbers {
		c, err := h.container(n)
		if err != nil {
			return nil, err
		}
		if c.Kind.holdsBlocks() && c.Stripe.Segment == segment {
			containers = append(containers, c)
		}
	}
	slices.SortFunc(containers, func(a, b Container) int {
		return cmp.Or(cmp.Compare(a.Stripe.Row, b.Stripe.Row), cmp.Compare(a.offset, b.offset))
	})
	return containers, nil
}

// Announce tells OnChange of a container as if it were new.
func (h *Heap) Announce(n Number) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	c, err := h.container(n)
	if err == nil {
		h.config.OnChange(&Container{}, &c)
	}
	if c.Damaged { // format 1 has no other record of it
		h.findings.Add(1)
	}
	return err
}

// setRow requires h.changing.
func (h *Heap) setRow(c *Container) error {
	before, err := h.container(c.First.Number())
	if err == nil {
		err = h.table.Set(int(c.First.Number()), c.row())
	}
	if err != nil {
		return err
	}
	h.bytes.Add(int64(c.Size() - before.Size()))
	h.blocks.Add(int64(c.Blocks - before.Blocks))
	if c.First.Number() < h.recount.next {
		h.recount.add(c, 1)
		h.recount.add(&before, -1)
	}
	h.config.OnChange(&before, c)
	return nil
}

// openContainer starts a container under a free number.
func (h *Heap) openContainer(kind Kind, memory []byte) (*builder, error) {
	h.changing.Lock()
	defer h.changing.Unlock()
	for len(h.spare) == 0 {
		if err := h.findSpare(); err != nil {
			return nil, err
		}
	}
	b := newBuilder(h.spare[0], kind, memory)
	h.spare = h.spare[1:]
	if marks := h.marks.Load(); marks != nil {
		marks.exempt(b.First.Number())
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open[b.First.Number()] = b
	return b, nil
}

// findSpare searches the next page of the table. Past the end, every row is free.
func (h *Heap) findSpare() error {
	page := h.cursor
	if h.cursor++; h.table.IsFull(page) {
		return nil
	}
	if (page+1)*table.RowsPerPage >= 1<<32 {
		h.cursor = 0
		return fmt.Errorf("%w: every container number is taken", base.ErrFull)
	}
	for n := Number(page * table.RowsPerPage); n < Number((page+1)*table.RowsPerPage); n++ {
		c, err := h.container(n)
		if err != nil {
			return err
		}
		if c.Kind == free && h.open[n] == nil { // open changes only under h.changing
			h.spare = append(h.spare, firstID(c.First.generation().next(), n))
		}
	}
	return nil
}

// install records that a container's bytes are durable at the given place.
func (h *Heap) install(s *stream, b *builder, at stripe.Stripe, offset int) error {
	c := b.Container
	c.Stripe, c.offset = at, offset
	h.directories.Put(c.key(), b.directory, b.directory.memory())
	if s == h.data && slices.ContainsFunc(b.fingerprints[:b.Blocks], func(fp Fingerprint) bool { return !isVerbatim(fp) }) {
		list := &fingerprintList{b.present, slices.Clone(b.memory[c.frameBytes:][:c.fingerprintBytes()])}
		h.fingerprints.Put(c.key(), list, list.memory())
	}

	h.changing.Lock()
	defer h.changing.Unlock()
	if err := h.setRow(&c); err != nil {
		return err
	}
	if s == h.data {
		h.logPlacement(&c)
	}
	if b.newlyWounded {
		h.findings.Add(1)
	}
	h.forgetOpen(c.First.Number())
	return nil
}

func (h *Heap) forgetOpen(n Number) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.open, n)
}
