package heap

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

const (
	// maxGap is how many unwanted bytes are read to save a request.
	maxGap = 2 * base.BlockSize
	// roundSize is about the most that one read has in flight.
	roundSize = 1 << 20
	// fewBlocks: a read no longer than this is taken to be random.
	fewBlocks = 4
	// A scan stops asking the cache once it has had vainLookups more misses than hits.
	vainLookups = 16
	// After fanOutAfter directories one by one, a read asks for the rest of them together, fanOut at a time.
	fanOutAfter, fanOut = 2, 32
)

// plan turns a list of blocks into few drive reads: neighbouring frames, which
// is what blocks written together are, share one extent.
type plan struct {
	heap *Heap
	purpose
	extents []stripe.Extent
	wants   []want
	size    int
	// Of the blocks so far, those that needed the drives and those that did not.
	fetched, found int64
	// located counts the containers whose directories had to be read.
	located int
	// index is that of the block being added, among those of the read.
	index int

	// The container of the last block, which is likely that of the next.
	container Container
	directory *directory

	// The last frame of several blocks that was decoded.
	unpacked   [codec.MaxFrameBlocks * base.BlockSize]byte
	unpackedOf *frame
	scratch    [codec.MaxFrameBlocks * base.BlockSize]byte
}

type purpose struct {
	urgency shelf.Urgency
	cached  bool
	// ahead reads only into the cache.
	ahead  bool
	random bool
	// passing blocks are not put in the cache.
	passing bool
	// asStored, if set, gets the frame of each block that has one to itself, which is then not decoded.
	asStored []Block
}

type want struct {
	id       ID
	frame    *frame
	position int // of the block in the frame
	extent   int
	offset   int // of the frame in its stripe
	into     []byte
	index    int
}

// Read fills into with hosts' blocks, each checked. It passes over provisional
// ids. The caller keeps the collector from releasing segments meanwhile.
func (h *Heap) Read(ids []ID, into []byte) error {
	return h.read(ids, into, purpose{urgency: shelf.Awaited, cached: true, random: len(ids) <= fewBlocks})
}

// Scan is Read for blocks that are unlikely to be wanted again soon. They take no other's place in the cache.
func (h *Heap) Scan(ids []ID, into []byte) error {
	return h.read(ids, into, purpose{urgency: shelf.Awaited, cached: true, passing: h.config.Cache.IsFull()})
}

// ReadPages is Read for the array's own blocks, which have caches of their own.
func (h *Heap) ReadPages(ids []ID, into []byte, urgency shelf.Urgency) error {
	return h.read(ids, into, purpose{urgency: urgency})
}

// Prefetch is Read into the cache, as far as that goes without trouble.
func (h *Heap) Prefetch(ids []ID) {
	_ = h.read(ids, nil, purpose{urgency: shelf.Background, cached: true, ahead: true})
}

// CacheUse counts the blocks that Read found in memory, those that it did not, and those that Prefetch brought.
func (h *Heap) CacheUse() (hits, misses, ahead int64) {
	return h.hits.Load(), h.misses.Load(), h.ahead.Load()
}

func (h *Heap) read(ids []ID, into []byte, why purpose) (err error) {
	p, ok := h.plans.Get().(*plan)
	if !ok {
		p = &plan{heap: h}
	}
	p.purpose, p.fetched, p.found, p.located = why, 0, 0, 0
	for i := 0; i < len(ids) && err == nil; i++ {
		var block []byte
		if p.index = i; !p.ahead {
			block = into[i*base.BlockSize:][:base.BlockSize]
		}
		if err = h.noteFailure(ids[i], p.add(ids[i], block)); err == nil && p.size >= roundSize {
			err = p.run()
		}
		if p.located == fanOutAfter && len(ids)-i > fewBlocks {
			p.located++
			h.locateAll(ids[i+1:])
		}
	}
	if err == nil {
		err = p.run()
	}
	if p.ahead {
		h.ahead.Add(p.fetched)
	} else if p.cached {
		h.hits.Add(p.found)
		h.misses.Add(p.fetched)
	}
	p.reset()
	p.directory, p.unpackedOf, p.asStored = nil, nil, nil
	h.plans.Put(p)
	return err
}

func (p *plan) reset() {
	clear(p.wants)
	p.extents, p.wants, p.size = p.extents[:0], p.wants[:0], 0
}

func (p *plan) add(id ID, into []byte) (err error) {
	if id == 0 {
		clear(into)
	}
	if id == 0 || id.IsProvisional() {
		return nil
	}
	if id == Lost {
		return fmt.Errorf("%w: the block was beneath a lost page of its map", base.ErrLost)
	}
	if p.found++; p.fromCache(cache.Key{ID: uint64(id), Blocks: 1}, into) {
		return nil
	}
	if p.directory == nil || p.container.First != id.withSlot(0) {
		if found, err := p.heap.readOpen(id, into); found {
			return err
		}
		if p.container, p.directory, err = p.heap.locate(id, &p.located); err != nil {
			return err
		}
	}
	f, position := p.directory.find(id.Slot())
	if f == nil {
		return errDangling(id)
	}
	if f == p.unpackedOf || f.blocks > 1 && p.frameFromCache(id, f) {
		copy(into, p.unpacked[position*base.BlockSize:])
		return nil
	}
	if p.found, p.fetched = p.found-1, p.fetched+1; f.codec == codec.Absent {
		return p.addAbsent(id, f, position, into)
	}
	if p.random && p.cached {
		p.heap.noteRandomRead(&p.container, f)
	}
	wanted := p.container.extent(int(f.offset), int(f.length))
	p.cover(wanted)
	p.wants = append(p.wants, want{id, f, position, len(p.extents) - 1, wanted.Offset, into, p.index})
	return nil
}

// addAbsent looks for a block where it was before its container moved without it.
func (p *plan) addAbsent(id ID, f *frame, position int, into []byte) error {
	stub, err := p.heap.readFrame(&p.container, f)
	if err != nil {
		return err
	}
	form, data, err := p.heap.follow(id, f, stub)
	if p.unpackedOf = nil; err == nil {
		err = codec.Decode(form, p.unpacked[:int(f.blocks)*base.BlockSize], data)
	}
	if err != nil {
		return fmt.Errorf("block %v: %w", id, err)
	}
	copy(into, p.unpacked[position*base.BlockSize:])
	return nil
}

func (p *plan) fromCache(key cache.Key, into []byte) bool {
	if p.ahead {
		return p.heap.config.Cache.Has(key)
	}
	if p.passing && p.fetched-p.found > vainLookups {
		return false
	}
	return p.cached && p.heap.config.Cache.Read(key, into, p.scratch[:])
}

func (p *plan) frameFromCache(id ID, f *frame) bool {
	if p.unpackedOf = nil; p.fromCache(f.key(id), p.unpacked[:int(f.blocks)*base.BlockSize]) {
		p.unpackedOf = f
	}
	return p.unpackedOf == f
}

// cover makes the last extent include the wanted one.
func (p *plan) cover(wanted stripe.Extent) {
	if len(p.extents) > 0 {
		last := &p.extents[len(p.extents)-1]
		if last.Stripe == wanted.Stripe && last.Offset <= wanted.Offset && wanted.Offset <= last.Offset+last.Length+maxGap {
			growth := max(0, wanted.Offset+wanted.Length-last.Offset-last.Length)
			last.Length, p.size = last.Length+growth, p.size+growth
			return
		}
	}
	p.extents, p.size = append(p.extents, wanted), p.size+wanted.Length+base.BlockSize
}

func (p *plan) run() error {
	if len(p.wants) == 0 {
		return nil
	}
	defer p.reset()
	reader := p.heap.stripes.NewReader(p.urgency)
	defer reader.Release()
	for _, e := range p.extents {
		if err := reader.Add(e); err != nil {
			return err
		}
	}
	reader.Run()
	for i := range p.wants {
		w := &p.wants[i]
		e := p.extents[w.extent]
		at := w.offset - e.Offset
		if err := p.deliver(w, e.Part(at, int(w.frame.length)), reader.Bytes(w.extent)[at:][:w.frame.length]); err != nil {
			return fmt.Errorf("block %v: %w", w.id, p.heap.noteFailure(w.id, err))
		}
	}
	return nil
}

func (p *plan) deliver(w *want, from stripe.Extent, data []byte) error {
	f := w.frame
	// A random reader would decode all of a deep frame for each hit, so its one block is kept instead.
	singly := p.random && f.blocks > 1
	if f != p.unpackedOf {
		if !f.intact(w.id, data) {
			if err := p.heap.recoverFrame(w.id, f, from, data); err != nil {
				return err
			}
		}
		if p.cached && !singly && !p.passing {
			p.heap.config.Cache.Put(f.key(w.id), f.codec, data, p.ahead)
		}
		if err := p.decode(w, data); err != nil || f.blocks == 1 {
			return err
		}
		p.unpackedOf = f
	}
	if copy(w.into, p.unpacked[w.position*base.BlockSize:]); singly {
		form, packed := codec.Fast(p.scratch[:codec.Room], w.into)
		p.heap.config.Cache.Put(cache.Key{ID: uint64(w.id), Blocks: 1}, form, packed, false)
	}
	return nil
}

func (p *plan) decode(w *want, data []byte) error {
	switch f := w.frame; {
	case p.ahead:
		return nil
	case p.asStored != nil && f.blocks == 1 && f.codec != codec.Zstd:
		p.asStored[w.index] = Block{Codec: f.codec, Frame: w.into[:copy(w.into, data)]}
		return nil
	case f.blocks == 1:
		return codec.Decode(f.codec, w.into, data)
	default:
		p.unpackedOf = nil
		return codec.Decode(f.codec, p.unpacked[:int(f.blocks)*base.BlockSize], data)
	}
}
