package items

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
)

const (
	// An image is due once the log has grown by replayRatio times the index, so
	// that images add little to what is written, and a start reads a bounded amount.
	replayRatio     = 8
	minReplayChunks = 64
)

func (s *Store) imageDue() bool {
	unsaved := int64(s.log.end()) - s.imaged.Load()
	return s.config.Durable && unsaved > max(replayRatio*s.index.memory.Load(), minReplayChunks*int64(s.log.chunk))
}

func (s *Store) imageSlot() int64 {
	s.log.writing.Lock()
	defer s.log.writing.Unlock()
	return s.header.imageSlot
}

func imageOffset(slot int64) int64 { return (1 + slot) * imageArea }

// saveImage writes the index, shard by shard, while changes go on; a replay
// makes up for those. It requires s.keeping.
func (s *Store) saveImage() error {
	s.world.Lock() // so that every earlier record is in the index
	from := s.log.end()
	s.world.Unlock()
	// A header whose write failed may have taken effect all the same, and name the slot that we are about to fill.
	slot := 1 - s.imageSlot()
	if s.config.Durable {
		if err := s.writeHeader(func(*header) {}, false); err != nil {
			return err
		}
	}

	var e base.Encoder
	var entries []entry
	offset := imageOffset(slot)
	for number := range s.index.shards {
		entries = s.index.copyOf(number, entries[:0])
		e.Uint(8, uint64(len(entries)))
		for _, one := range entries {
			e.Uint(8, one.name)
			e.Uint(8, one.where)
		}
		if number == len(s.index.shards)-1 {
			e.PadTo(base.AlignUp(len(e)))
		} else if len(e) < s.log.chunk {
			continue
		}
		whole := base.AlignDown(len(e))
		for part := range slices.Chunk(e[:whole], MaxValue) {
			if err := s.config.Map.WriteVerbatim(part, offset, false); err != nil {
				return err
			}
			offset += int64(len(part))
		}
		e = e[:copy(e, e[whole:])]
	}
	if err := s.log.flush(); err != nil {
		return err
	}
	if err := s.writeHeader(func(h *header) {
		h.head, h.replayFrom, h.clearAt = s.log.start(), from, s.clearAt.Load()
		h.imageSlot, h.imageBlocks = slot, (offset-imageOffset(slot))/base.BlockSize
	}, true); err != nil {
		return err
	}
	s.imaged.Store(int64(from))
	return s.config.Map.Unmap(imageOffset(1-slot), imageArea, false)
}

// imageReader takes words from an image, a window at a time.
type imageReader struct {
	*Store
	base.Decoder
	offset, end int64
	err         error
}

func (r *imageReader) word() uint64 {
	if len(r.Rest) == 0 && r.err == nil {
		if r.offset == r.end {
			r.err = fmt.Errorf("%w: the image of a cache's index is cut short", base.ErrDamaged)
			return 0
		}
		r.Rest = r.cleaner.window[:min(int64(len(r.cleaner.window)), r.end-r.offset)]
		r.err, r.offset = r.config.Map.Read(r.Rest, r.offset), r.offset+int64(len(r.Rest))
	}
	return r.Uint(8)
}

func (s *Store) loadImage() error {
	if s.header.imageBlocks == 0 {
		return nil
	}
	r := imageReader{Store: s, offset: imageOffset(s.header.imageSlot)}
	r.end = r.offset + s.header.imageBlocks*base.BlockSize
	for number := 0; number < len(s.index.shards) && r.err == nil; number++ {
		count := min(r.word(), uint64(s.header.imageBlocks)*base.BlockSize/entrySize)
		s.index.reserve(number, int(count))
		for ; count > 0 && r.err == nil; count-- {
			if e := (entry{r.word(), r.word()}); e.length() > 0 && e.length() <= MaxRoom-base.BlockSize {
				s.index.replace(hashOf(number, e), func(entry) entry { return e })
			}
		}
	}
	return r.err
}
