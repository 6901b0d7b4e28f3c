// Package label reads and writes superblocks: the records at the start of each
// drive from which everything else is found.
package label

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"math"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// Version is the format that this release writes, and the newest that it reads.
	Version = 1

	magic = "BASALTSB"
	// recordSize is one copy of the superblock. The magic, the version, the
	// features, the array's id and the closing checksum keep their places in
	// every version, so that any release can name a drive it must not touch.
	recordSize    = 16 << 10
	maxNameLength = 200
)

// ArrayID is random, and fixed when the array is formatted.
type ArrayID [16]byte

func (id ArrayID) String() string { return hex.EncodeToString(id[:]) }

// Superblock is the same on every drive, but for the drive's own id.
type Superblock struct {
	Array ArrayID
	// Epoch rises with every superblock. Zero marks a format that did not finish.
	Epoch  uint64
	Layout shelf.Layout
	// Current holds the drives that were working, and so may have a later
	// superblock or part of the journal. The other members are stale.
	Current shelf.Set
	Members []shelf.Identity
	// Checkpoint is the engine's own record of its roots.
	Checkpoint []byte
	// JournalEnd is the first commit that recovery has disowned, or OpenJournal.
	// A torn commit may lie whole on a drive that was absent then, and refer to
	// space that has been used since.
	JournalEnd uint64
}

// OpenJournal is the JournalEnd of a journal that is still being written.
const OpenJournal = math.MaxUint64

// Compare orders superblocks, the one to believe last. Two recoveries from the
// same one tie on their epoch; the one that disowned more may have reused it.
func (sb *Superblock) Compare(other *Superblock) int {
	return cmp.Or(cmp.Compare(sb.Epoch, other.Epoch), cmp.Compare(other.JournalEnd, sb.JournalEnd))
}

func (sb *Superblock) encode(self [16]byte) []byte {
	e := base.Encoder(buffer.Aligned(recordSize)[:0])
	e.Bytes([]byte(magic))
	e.Uint(4, Version)
	e.Uint(4, 0) // features that a reader must know, such as encryption
	e.Bytes(sb.Array[:])
	e.Bytes(self[:])
	e.Uint(8, sb.Epoch)
	e.Uint(8, sb.JournalEnd)
	e.Uint(8, uint64(sb.Layout.UnitSize))
	e.Uint(8, uint64(sb.Layout.RingSize))
	e.Uint(8, uint64(sb.Current))
	e.Uint(1, uint64(sb.Layout.Parity))
	e.Sized(2, sb.Checkpoint)
	e.Uint(1, uint64(len(sb.Members)))
	for _, m := range sb.Members {
		e.Bytes(m.ID[:])
		e.Uint(1, uint64(m.Slot))
		e.Uint(8, uint64(m.Size))
		e.Sized(1, []byte(m.Name[max(0, len(m.Name)-maxNameLength):]))
	}
	e.PadTo(recordSize - 4)
	e.Uint(4, uint64(base.Checksum(0, e)))
	return e
}

// decode returns a label of kind Foreign if the record is not an intact superblock.
func decode(record []byte) Label {
	body, sum := record[:recordSize-4], binary.LittleEndian.Uint32(record[recordSize-4:])
	d := base.Decoder{Rest: body}
	if string(d.Bytes(len(magic))) != magic || base.Checksum(0, body) != sum {
		return Label{Kind: Foreign}
	}
	l := Label{Kind: Member, Version: uint32(d.Uint(4))}
	features := d.Uint(4)
	copy(l.Array[:], d.Bytes(16))
	if l.Version > Version || features != 0 {
		l.Kind = Newer
		return l
	}
	copy(l.Drive[:], d.Bytes(16))
	l.Epoch, l.JournalEnd = d.Uint(8), d.Uint(8)
	l.Layout.UnitSize, l.Layout.RingSize = int64(d.Uint(8)), int64(d.Uint(8))
	l.Current = shelf.Set(d.Uint(8))
	l.Layout.Parity = int(d.Uint(1))
	l.Checkpoint = bytes.Clone(d.Sized(2))
	l.Members = make([]shelf.Identity, d.Uint(1))
	for i := range l.Members {
		m := &l.Members[i]
		copy(m.ID[:], d.Bytes(16))
		m.Slot, m.Size, m.Name = shelf.Slot(d.Uint(1)), int64(d.Uint(8)), string(d.Sized(1))
	}
	if d.Short || !l.plausible() {
		return Label{Kind: Foreign}
	}
	return l
}

func (sb *Superblock) plausible() bool {
	l := sb.Layout
	for _, m := range sb.Members {
		if m.Slot >= shelf.Slots || m.Size < shelf.LabelArea || m.Size-shelf.LabelArea < l.RingSize {
			return false
		}
	}
	return l.Parity > 0 && l.Parity <= shelf.MaxParity && l.UnitSize > 0 && l.RingSize > 0 && (l.UnitSize|l.RingSize)%base.BlockSize == 0
}
