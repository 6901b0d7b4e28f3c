package journal

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Scrub finds the blocks of the given drives' rings that cannot be read, and writes over them. At
// a start after a crash, any of them might hide a commit. It calls pace between reads.
// A block that the journal is using is left until trim has freed it.
func (w *Writer) Scrub(drives shelf.Set, pace, trim func() error) (wrong, repaired int64, err error) {
	for slot := range drives.All() {
		r := ring{shelf: w.shelf, slot: slot, urgency: shelf.Background}
		for offset := int64(0); offset < w.shelf.RingSize && err == nil; offset += base.BlockSize {
			if offset%windowSize == 0 {
				err = pace()
			}
			if !r.isBad(offset) || !w.shelf.Readable().Has(slot) {
				continue
			}
			wrong++
			w.shelf.NoteRepair(slot)
			if w.clear(slot, offset) || w.shelf.Writable().Has(slot) && trim() == nil && w.clear(slot, offset) {
				repaired++
			}
		}
	}
	return wrong, repaired, err
}

// isBad tries twice, to tell a bad sector from a read that merely failed.
func (r *ring) isBad(offset int64) bool {
	for range 2 {
		if r.read(offset, base.BlockSize) != nil {
			return false
		}
	}
	return true
}

// clear writes zeros over a block, unless it is in use. No room is handed out meanwhile.
func (w *Writer) clear(slot shelf.Slot, offset int64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	size := w.shelf.RingSize
	if (offset-w.tail[slot]%size+size)%size < w.used(slot) {
		return false
	}
	batch := w.shelf.NewBatch()
	defer batch.Release()
	batch.WriteDurable(slot, shelf.LabelArea+offset, buffer.Aligned(base.BlockSize))
	return batch.Run() == 0
}
