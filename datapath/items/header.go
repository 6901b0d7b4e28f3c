package items

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

// The map: a header, two places for images of the index, and a ring for the log.
const (
	imageArea = 1 << 40
	logArea   = 3 * imageArea
	mapEnd    = logArea + itemlog.RingSize
)

// header is the map's first block. Without one the store is empty, which lets
// even a full array empty it: that takes only an unmap.
type header struct {
	secret keyindex.Secret
	salt   uint64
	head   itemlog.Position
	// The image has every record before replayFrom, and perhaps some later ones.
	replayFrom  itemlog.Position
	imageSlot   int64
	imageBlocks int64
	clearAt     int64

	stored bool
}

const headerMagic = "BASALTKV"

func newHeader() (h header) {
	var random [24]byte
	_, _ = rand.Read(random[:]) // never fails
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(random[8*i:]) }
	return header{secret: keyindex.Secret{word(0), word(1)}, salt: word(2)}
}

func (h *header) encode() []byte {
	e := base.Encoder(headerMagic)
	for _, field := range []uint64{
		h.secret[0], h.secret[1], h.salt, uint64(h.head), uint64(h.replayFrom), uint64(h.imageSlot), uint64(h.imageBlocks), uint64(h.clearAt),
	} {
		e.Uint(8, field)
	}
	e.PadTo(base.BlockSize)
	return e
}

func decodeHeader(block []byte) (h header, err error) {
	d := base.Decoder{Rest: block}
	magic := string(d.Bytes(len(headerMagic)))
	if magic == string(make([]byte, len(headerMagic))) {
		return newHeader(), nil
	}
	h = header{
		keyindex.Secret{d.Uint(8), d.Uint(8)}, d.Uint(8), itemlog.Position(d.Uint(8)), itemlog.Position(d.Uint(8)), int64(d.Uint(8)), int64(d.Uint(8)), int64(d.Uint(8)), true,
	}
	if magic != headerMagic || h.imageSlot&^1 != 0 || h.imageBlocks < 0 || h.imageBlocks > imageArea/base.BlockSize || (h.head|h.replayFrom)%itemlog.Grain != 0 {
		return h, fmt.Errorf("%w: a cache's header is malformed", base.ErrDamaged)
	}
	return h, nil
}

func (s *Store) writeHeader(edit func(*header), durable bool) error {
	s.heading.Lock()
	defer s.heading.Unlock()
	return s.writeHeaderLocked(edit, durable)
}

func (s *Store) writeHeaderLocked(edit func(*header), durable bool) error {
	next := s.header
	edit(&next)
	next.stored = true
	if err := s.config.Map.WriteVerbatim(next.encode(), 0, durable); err != nil {
		return err
	}
	s.header = next
	return nil
}

// ensureHeader is the log's Prepare.
func (s *Store) ensureHeader() error {
	s.heading.Lock()
	defer s.heading.Unlock()
	if !s.config.Durable || s.header.stored {
		return nil
	}
	return s.writeHeaderLocked(func(*header) {}, false)
}
