package label

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Scrub restores the zeros between the two copies on the given drives, and counts the blocks that had lost
// them. Damage there does no harm until a power cut tears the first copy; the two together
// look like another owner's work, and the drive would be left out.
func Scrub(s *shelf.Shelf, drives shelf.Set) (wrong, repaired int64) {
	between := buffer.New(copyStride - recordSize)
	for _, m := range s.Members() {
		if m.Failure != nil || !drives.Has(m.Slot) {
			continue
		}
		damaged := damageBetween(s, m.Slot, between)
		if damaged == 0 {
			continue
		}
		s.NoteRepair(m.Slot)
		if wrong += damaged; clearBetween(s, m.Slot) {
			repaired += damaged
		}
	}
	return wrong, repaired
}

// damageBetween passes over what cannot be read, as isOverwritten does.
func damageBetween(s *shelf.Shelf, slot shelf.Slot, between *buffer.Buffer) (blocks int64) {
	batch := s.NewBatch().As(shelf.Background)
	defer batch.Release()
	if batch.Read(slot, recordSize, between, 0, len(between.Bytes)); batch.Run() != 0 {
		return 0
	}
	for block := range slices.Chunk(between.Bytes, base.BlockSize) {
		if !isZero(block) {
			blocks++
		}
	}
	return blocks
}

func clearBetween(s *shelf.Shelf, slot shelf.Slot) (done bool) {
	batch := s.NewBatch().As(shelf.Background)
	defer batch.Release()
	batch.WriteDurable(slot, recordSize, buffer.Aligned(copyStride-recordSize))
	return batch.Run() == 0
}

// Verify counts the copies of the superblock that are damaged on the writable drives. The next
// Advance rewrites both, and must not run meanwhile.
func (w *Writer) Verify() (wrong int64) {
	record := buffer.New(recordSize)
	for slot := range w.Shelf.Writable().All() {
		for which := range int64(2) {
			batch := w.Shelf.NewBatch().As(shelf.Background)
			if batch.Read(slot, which*copyStride, record, 0, recordSize); batch.Run() != 0 || decode(record.Bytes).Kind != Member {
				w.Shelf.NoteRepair(slot)
				wrong++
			}
			batch.Release()
		}
	}
	return wrong
}
