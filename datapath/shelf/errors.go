package shelf

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	// A drive is failed once reads in a row have failed in maxBadPlaces places of placeSize. Fewer
	// are bad sectors, which a rewrite mends, however often they are asked for.
	maxBadPlaces = 32
	placeSize    = 128 << 10
)

// readErrors is where a drive's reads have failed since one last succeeded.
type readErrors struct {
	any    atomic.Bool
	mu     sync.Mutex
	places []int64
}

// note reports whether the drive has now failed too often.
func (r *readErrors) note(offset int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.any.Swap(true) {
		r.places = r.places[:0]
	}
	if place := offset / placeSize; len(r.places) < maxBadPlaces && !slices.Contains(r.places, place) {
		r.places = append(r.places, place)
	}
	return len(r.places) == maxBadPlaces
}

func (r *readErrors) forget() {
	if r.any.Load() {
		r.any.Store(false)
	}
}

// Answering returns the readable drives that can read either of their superblocks just now.
// A read that fails on one of those has met a bad sector, and not a bad cable.
func (s *Shelf) Answering() (answering Set) {
	for _, offset := range []int64{0, LabelArea / 2} {
		asked, batch := s.Readable()&^answering, s.NewBatch()
		for slot := range asked.All() {
			batch.Read(slot, offset, buffer.New(base.BlockSize), 0, base.BlockSize)
		}
		answering |= asked &^ batch.Run()
		batch.Release()
	}
	return answering
}
