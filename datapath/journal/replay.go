package journal

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"sort"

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

// Remains is what the rings hold of a journal. It never writes.
type Remains struct {
	rings     [shelf.Slots]ring
	sightings []sighting // by sequence
}

// Search looks for the commits from start on. It goes through the whole of every ring
// instead of following a chain, so that damage in one place hides nothing beyond it.
func Search(s *shelf.Shelf, start Position) *Remains {
	r := &Remains{}
	var found [shelf.Slots][]sighting
	var scans errgroup.Group
	scans.SetLimit(scanners)
	for slot := range s.Readable().All() {
		r.rings[slot] = ring{shelf: s, slot: slot}
		scans.Go(func() error {
			found[slot] = r.rings[slot].scan(start)
			return nil
		})
	}
	_ = scans.Wait() // each ring has noted its own failures
	r.sightings = slices.Concat(found[:]...)
	slices.SortFunc(r.sightings, func(a, b sighting) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return r
}

// Unread returns the drives on which some part of the ring could not be read.
// The last commits may be out of sight there, or on drives that are absent.
func (r *Remains) Unread() (drives shelf.Set) {
	for slot := range r.rings {
		if r.rings[slot].unread {
			drives |= shelf.Slot(slot).Only()
		}
	}
	return drives
}

// Acknowledged returns a sequence number below which every commit is known to have been
// complete. The later ones that have left a trace may not be, and then nobody was told that they were durable.
func (r *Remains) Acknowledged() (below uint64) {
	for _, seen := range r.sightings {
		below = max(below, seen.Sequence-min(seen.Sequence, uint64(seen.unsettled)))
	}
	return below
}

// End returns the sequence number after the last that has left a trace.
func (r *Remains) End() uint64 {
	if len(r.sightings) == 0 {
		return 0
	}
	return r.sightings[len(r.sightings)-1].Sequence + 1
}

// Commits yields the sequence number and payload of each commit from the given one on that can be read whole.
func (r *Remains) Commits(from uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		rest := r.sightings[sort.Search(len(r.sightings), func(i int) bool { return r.sightings[i].Sequence >= from }):]
		for len(rest) > 0 {
			sequence, count := rest[0].Sequence, 1
			for count < len(rest) && rest[count].Sequence == sequence {
				count++
			}
			if payload := assemble(&r.rings, rest[:count]); payload != nil && !yield(sequence, payload) {
				return
			}
			rest = rest[count:]
		}
	}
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
	shelf   *shelf.Shelf
	slot    shelf.Slot
	urgency shelf.Urgency
	window  *buffer.Buffer
	start   int64
	size    int
	unread  bool // some part of it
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
	batch := r.shelf.NewBatch().As(r.urgency)
	defer batch.Release()
	batch.Read(r.slot, shelf.LabelArea+offset, r.window, 0, size)
	if r.start, r.size = offset, size; batch.Run() != 0 {
		r.size = 0
	}
	return r.size > 0
}
