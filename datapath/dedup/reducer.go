package dedup

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/fingerprint"
	"github.com/basalt-storage/basalt/datapath/heap"
)

const (
	// roundBlocks are reduced together; it bounds the scratch that one write holds.
	roundBlocks = 256
	// shareBlocks is the least work worth handing to another core.
	shareBlocks = 32
)

var zeros [base.BlockSize]byte

// IsZero reports whether data, of any length, is all zeros.
func IsZero(data []byte) bool {
	for part := range slices.Chunk(data, len(zeros)) {
		if !bytes.Equal(part, zeros[:len(part)]) {
			return false
		}
	}
	return true
}

// Reducer works on its caller's goroutine, so concurrent writes use all cores
// without a hand-off. A large write borrows whatever cores the others leave idle.
type Reducer struct {
	heap    *heap.Heap
	index   *Index
	scratch *buffer.Pool
	hurried func() bool
	rounds  sync.Pool
	cores   int
	busy    atomic.Int32
	stored  atomic.Int64
}

// NewReducer returns a reducer that holds at most scratchBytes of compressed data.
// It compresses hosts' blocks lightly whenever hurried says so.
func NewReducer(h *heap.Heap, index *Index, scratchBytes int64, hurried func() bool) *Reducer {
	return &Reducer{heap: h, index: index, scratch: buffer.NewPool(scratchBytes), hurried: hurried, cores: runtime.GOMAXPROCS(0)}
}

// round is the working state for up to roundBlocks blocks.
type round struct {
	blocks       [][]byte
	zero         [roundBlocks]bool
	fingerprints [roundBlocks]heap.Fingerprint

	// The blocks that must be stored, and where each was first seen.
	fresh    []heap.Block
	position []int
	freshIDs [roundBlocks]heap.ID
	byPrefix map[uint64]int
	// source gives the index in fresh of each block that has no id yet.
	source [roundBlocks]int
	packed []byte
	encode func(scratch, block []byte) (codec.Codec, []byte)
}

// Store fills ids with the ids of blocks, each of which is BlockSize long.
func (r *Reducer) Store(blocks [][]byte, ids []heap.ID) error { return r.store(blocks, ids, true) }

// Stored sums what Store has added to the heap.
func (r *Reducer) Stored() int64 { return r.stored.Load() }

// StoreAgain is Store for blocks that are to have a new copy. Later duplicates are led to that.
func (r *Reducer) StoreAgain(blocks [][]byte, ids []heap.ID) error {
	return r.store(blocks, ids, false)
}

func (r *Reducer) store(blocks [][]byte, ids []heap.ID, share bool) (err error) {
	r.busy.Add(1)
	defer r.busy.Add(-1)
	w := r.newRound()
	for start := 0; start < len(blocks) && err == nil; start += roundBlocks {
		w.blocks = blocks[start:min(len(blocks), start+roundBlocks)]
		err = r.reduce(w, ids[start:][:len(w.blocks)], share)
	}
	w.blocks, w.packed = nil, nil
	r.rounds.Put(w)
	return err
}

func (r *Reducer) newRound() *round {
	if w, ok := r.rounds.Get().(*round); ok {
		return w
	}
	return &round{byPrefix: map[uint64]int{}}
}

func (r *Reducer) reduce(w *round, ids []heap.ID, share bool) error {
	r.spread(w, len(w.blocks), (*round).hash)
	if clear(ids); share {
		r.match(w.fingerprints[:], w.zero[:], ids)
	}
	if w.gather(ids); len(w.fresh) == 0 {
		return nil
	}
	// Each share packs its frames from its own start. They shrink, so only the
	// first needs more room than a block: a share of one gets a second.
	size := len(w.fresh)
	if size%shareBlocks == 1 {
		size++
	}
	scratch := r.scratch.Get(size * base.BlockSize)
	defer scratch.Release()
	if w.packed, w.encode = scratch.Bytes, codec.Fast; share && r.hurried() {
		w.encode = codec.Light
	}
	r.spread(w, len(w.fresh), (*round).compress)
	stored, err := r.append(w, ids)
	if share {
		r.stored.Add(int64(stored))
	}
	return err
}

// append stores the fresh blocks, and fills in the ids that are still wanting.
func (r *Reducer) append(w *round, ids []heap.ID) (stored int, _ error) {
	defer clear(w.fresh)
	if len(w.fresh) == 0 {
		return 0, nil
	}
	if err := r.heap.Append(w.fresh, w.freshIDs[:]); err != nil {
		return 0, err
	}
	for i, id := range w.freshIDs[:len(w.fresh)] {
		r.index.insert(&w.fresh[i].Fingerprint, id.Number(), id.Slot())
		stored += w.fresh[i].Size()
	}
	for i := range ids {
		if ids[i] == 0 && !w.zero[i] {
			ids[i] = w.freshIDs[w.source[i]]
		}
	}
	return stored, nil
}

func (w *round) hash(from, to int) {
	var (
		blocks [fingerprint.Width]*fingerprint.Block
		sums   [fingerprint.Width]fingerprint.Sum
		places [fingerprint.Width]int
	)
	for from < to {
		count := 0
		for ; from < to && count < len(blocks); from++ {
			if w.zero[from] = IsZero(w.blocks[from]); !w.zero[from] {
				blocks[count], places[count] = (*fingerprint.Block)(w.blocks[from]), from
				count++
			}
		}
		fingerprint.All(sums[:], blocks[:count])
		for i, place := range places[:count] {
			w.fingerprints[place] = sums[i]
		}
	}
}

// match sets the ids of the blocks that are stored already.
func (r *Reducer) match(fingerprints []heap.Fingerprint, zero []bool, ids []heap.ID) {
	lastHook := 0
	for i := range ids {
		if zero[i] {
			continue
		}
		if id, ok := r.index.find(r.heap, &fingerprints[i]); ok {
			ids[i] = id
		} else if id, ok := r.index.findSampled(r.heap, &fingerprints[i]); ok {
			ids[i], lastHook = id, i
		}
	}
	// A hook also reveals the neighbours that came before it.
	for i := range lastHook {
		if ids[i] == 0 && !zero[i] {
			if id, ok := r.index.find(r.heap, &fingerprints[i]); ok {
				ids[i] = id
			}
		}
	}
}

// gather lists the unmatched blocks, each content once.
func (w *round) gather(ids []heap.ID) {
	w.fresh, w.position = w.fresh[:0], w.position[:0]
	for i := range ids {
		if ids[i] != 0 || w.zero[i] {
			continue
		}
		prefix := binary.LittleEndian.Uint64(w.fingerprints[i][:])
		if first, seen := w.byPrefix[prefix]; seen && w.fresh[first].Fingerprint == w.fingerprints[i] {
			w.source[i] = first
			continue
		}
		w.source[i], w.byPrefix[prefix] = len(w.fresh), len(w.fresh)
		w.fresh, w.position = append(w.fresh, heap.Block{Fingerprint: w.fingerprints[i]}), append(w.position, i)
	}
	clear(w.byPrefix)
}

func (w *round) compress(from, to int) {
	room := w.packed[from*base.BlockSize:]
	for i := from; i < to; i++ {
		block := &w.fresh[i]
		if block.Codec, block.Frame = w.encode(room[:codec.Room:codec.Room], w.blocks[w.position[i]]); block.Codec != codec.Raw {
			room = room[len(block.Frame):]
		}
	}
}

// spread calls work on each share of count items, on as many cores as are idle.
func (r *Reducer) spread(w *round, count int, work func(w *round, from, to int)) {
	helpers := min(r.cores-int(r.busy.Load()), count/shareBlocks-1)
	if helpers <= 0 {
		work(w, 0, count)
		return
	}
	var next atomic.Int32
	takeShares := func() {
		for {
			from := int(next.Add(shareBlocks)) - shareBlocks
			if from >= count {
				return
			}
			work(w, from, min(count, from+shareBlocks))
		}
	}
	var others sync.WaitGroup
	for range helpers {
		others.Go(takeShares)
	}
	takeShares()
	others.Wait()
}
