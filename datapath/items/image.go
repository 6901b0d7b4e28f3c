package items

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

const (
	// An image is due once the log has grown by replayRatio times the index, so
	// that images add little to what is written, and a start reads a bounded amount.
	replayRatio     = 8
	minReplayChunks = 64
	// withExpiries, in the count of a shard's entries, says that each has a third word.
	withExpiries = 1 << 63
	minEntrySize = 16
)

func (s *Store) imageDue() bool {
	unsaved := int64(s.log.Tail()) - s.imaged.Load()
	return s.config.Durable && unsaved > max(replayRatio*s.index.Memory(), minReplayChunks*int64(s.config.Chunk))
}

func (s *Store) imageSlot() int64 {
	s.heading.Lock()
	defer s.heading.Unlock()
	return s.header.imageSlot
}

func imageOffset(slot int64) int64 { return (1 + slot) * imageArea }

// saveImage writes the index, shard by shard, while changes go on; a replay
// makes up for those. It requires s.keeping.
func (s *Store) saveImage() error {
	from := s.settledTail()
	// A header whose write failed may have taken effect all the same, and name the slot that we are about to fill.
	slot := 1 - s.imageSlot()
	if s.config.Durable {
		if err := s.writeHeader(func(*header) {}, false); err != nil {
			return err
		}
	}

	var e base.Encoder
	var entries []keyindex.Entry
	offset := imageOffset(slot)
	for number := range keyindex.Shards {
		entries = s.index.Shard(number, entries[:0])
		encodeShard(&e, entries)
		if number == keyindex.Shards-1 {
			e.PadTo(base.AlignUp(len(e)))
		} else if len(e) < s.config.Chunk {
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
	if err := s.log.Flush(); err != nil {
		return err
	}
	if err := s.writeHeader(func(h *header) {
		h.head, h.replayFrom, h.clearAt = s.log.Head(), from, s.clearAt.Load()
		h.imageSlot, h.imageBlocks = slot, (offset-imageOffset(slot))/base.BlockSize
	}, true); err != nil {
		return err
	}
	s.imaged.Store(int64(from))
	return s.config.Map.Unmap(imageOffset(1-slot), imageArea, false)
}

func encodeShard(e *base.Encoder, entries []keyindex.Entry) {
	expiring := slices.ContainsFunc(entries, func(entry keyindex.Entry) bool { return entry.Expires != 0 })
	e.Uint(8, uint64(len(entries))|base.Flag(expiring, withExpiries))
	for _, entry := range entries {
		e.Uint(8, entry.Name)
		if e.Uint(8, entry.Where); expiring {
			e.Uint(8, uint64(entry.Expires))
		}
	}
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
	for number := 0; number < keyindex.Shards && r.err == nil; number++ {
		first := r.word()
		count := min(first&^withExpiries, uint64(s.header.imageBlocks)*base.BlockSize/minEntrySize)
		s.index.Reserve(number, int(count))
		for ; count > 0 && r.err == nil; count-- {
			e := keyindex.Entry{Packed: keyindex.Packed{Name: r.word(), Where: r.word()}}
			if first&withExpiries != 0 {
				e.Expires = uint32(r.word())
			}
			if e.Length() > 0 && e.Length() <= itemlog.MaxRoom-base.BlockSize {
				s.index.Restore(number, e)
			}
		}
	}
	return r.err
}
