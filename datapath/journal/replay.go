package journal

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// windowSize is how much of a ring is read at once.
	windowSize = 512 << 10
	// scanners rings are searched at once.
	scanners = 16
)

// sighting is a shard header found in a ring.
type sighting struct {
	header
	slot   shelf.Slot
	offset int64
}

// Replay calls apply on each commit from start on, in order. It never writes.
//
// It searches the whole of every ring instead of following a chain, so that
// damage in one place hides nothing beyond it. The last commit may be
// incomplete: nobody was told that it was durable. Any other must be whole.
// The last ones may also be unseen, on drives that are absent or that it returns as unread.
func Replay(s *shelf.Shelf, start Position, apply func(sequence uint64, payload []byte) error) (unread shelf.Set, err error) {
	var rings [shelf.Slots]ring
	var found [shelf.Slots][]sighting
	var scans errgroup.Group
	scans.SetLimit(scanners)
	for slot := range s.Readable().All() {
		rings[slot] = ring{shelf: s, slot: slot}
		scans.Go(func() error {
			found[slot] = rings[slot].scan(start)
			return nil
		})
	}
	_ = scans.Wait() // each ring has noted its own failures
	err = applyInOrder(&rings, slices.Concat(found[:]...), start.Sequence, apply)
	for slot := range rings {
		if rings[slot].unread {
			unread |= shelf.Slot(slot).Only()
		}
	}
	return unread, err
}

func applyInOrder(rings *[shelf.Slots]ring, rest []sighting, sequence uint64, apply func(sequence uint64, payload []byte) error) error {
	slices.SortFunc(rest, func(a, b sighting) int { return cmp.Compare(a.Sequence, b.Sequence) })

	for ; len(rest) > 0; sequence++ {
		count := 0
		for count < len(rest) && rest[count].Sequence == sequence {
			count++
		}
		payload := assemble(rings, rest[:count])
		if rest = rest[count:]; payload == nil && len(rest) > 0 {
			return fmt.Errorf("%w: commit %d of the journal is lost, and later ones exist", base.ErrDamaged, sequence)
		}
		if payload != nil {
			if err := apply(sequence, payload); err != nil {
				return fmt.Errorf("commit %d of the journal: %w", sequence, err)
			}
		}
	}
	return nil
}

// assemble returns a commit's payload, or nil. A commit that was tried again
// after a drive failed may have shards of several widths; any one width will do.
func assemble(rings *[shelf.Slots]ring, sightings []sighting) []byte {
	slices.SortFunc(sightings, func(a, b sighting) int {
		return cmp.Or(cmp.Compare(a.shape(), b.shape()), cmp.Compare(a.index, b.index))
	})
	var bodies [][]byte
	var intact int
	for i, seen := range sightings {
		if i == 0 || seen.shape() != sightings[i-1].shape() {
			bodies, intact = make([][]byte, int(seen.data)+int(seen.parity)), 0
		}
		if bodies[seen.index] != nil {
			continue
		}
		shard := rings[seen.slot].read(seen.offset, seen.shardSize())
		if shard == nil || seen.sum(shard) != seen.bodySum {
			continue
		}
		bodies[seen.index] = bytes.Clone(seen.body(shard))
		if intact++; intact == int(seen.data) {
			erasure.Reconstruct(bodies, int(seen.parity))
			return slices.Concat(bodies[:seen.data]...)[:seen.length]
		}
	}
	return nil
}

// ring reads one drive's ring through a window, since shards are wanted in the order they lie.
type ring struct {
	shelf  *shelf.Shelf
	slot   shelf.Slot
	window *buffer.Buffer
	start  int64
	size   int
	unread bool // some part of it
}

func (r *ring) scan(from Position) (found []sighting) {
	for offset := int64(0); offset < r.shelf.RingSize; offset += base.BlockSize {
		if block := r.read(offset, base.BlockSize); block != nil {
			if h, ok := decodeHeader(block, from.Nonce); ok && h.Sequence >= from.Sequence {
				found = append(found, sighting{h, r.slot, offset})
			}
		}
	}
	return found
}

// read returns nil for bytes that cannot be read.
func (r *ring) read(offset int64, size int) []byte {
	left := int(r.shelf.RingSize - offset)
	if size > left {
		return nil
	}
	held := offset >= r.start && offset+int64(size) <= r.start+int64(r.size)
	// If the window fails, the bad sector may be beyond what we need.
	if held || r.fill(offset, min(left, max(size, windowSize))) || r.fill(offset, size) {
		return r.window.Bytes[offset-r.start:][:size]
	}
	r.unread = true
	return nil
}

func (r *ring) fill(offset int64, size int) bool {
	if r.window == nil || len(r.window.Bytes) < size {
		r.window = buffer.New(size)
	}
	batch := r.shelf.NewBatch()
	defer batch.Release()
	batch.Read(r.slot, shelf.LabelArea+offset, r.window, 0, size)
	if r.start, r.size = offset, size; batch.Run() != 0 {
		r.size = 0
	}
	return r.size > 0
}
