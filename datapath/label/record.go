package label

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	magic = "BASALTSB"
	// recordSize is one copy of the superblock. The magic, the version, the
	// features, the array's id and the closing checksum keep their places in
	// every version, so that any release can name a drive it must not touch.
	recordSize = 16 << 10
	// With these, a superblock that has a member in every slot still fits.
	maxNameLength, maxCheckpointSize = 128, 1 << 10
	// Beyond so many members, an encrypted array makes room for its keys by cutting their names shorter.
	manyMembers, shortNameLength = 52, 96
)

const (
	flagAnnouncing = 1 << iota
	flagStopped
)

// These are features and not flags, so that a release that would ignore one refuses the drive.
const (
	featureGuarded = 1 << iota
	featureEncrypted
)

func (sb *Superblock) encode(self [16]byte) []byte {
	e := base.Encoder(buffer.Aligned(recordSize)[:0])
	e.Bytes([]byte(magic))
	e.Uint(4, Version)
	e.Uint(4, base.Flag(sb.Guarded, featureGuarded)|base.Flag(sb.Encryption != nil, featureEncrypted))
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
	nameLength := maxNameLength
	if sb.Encryption != nil && len(sb.Members) > manyMembers {
		nameLength = shortNameLength
	}
	for _, m := range sb.Members {
		e.Bytes(m.ID[:])
		e.Uint(1, uint64(m.Slot))
		e.Uint(8, uint64(m.Size))
		e.Sized(1, []byte(m.Name[max(0, len(m.Name)-nameLength):]))
	}
	if sb.encodeHistory(&e); sb.Encryption != nil {
		sb.encodeEncryption(&e, self)
	}
	e.PadTo(recordSize - 4)
	e.Uint(4, uint64(base.Checksum(0, e)))
	return e
}

// encodeHistory appends what format 2 has added.
func (sb *Superblock) encodeHistory(e *base.Encoder) {
	e.Uint(1, uint64(sb.CheckpointVersion))
	e.Uint(1, base.Flag(sb.Announcing, flagAnnouncing)|base.Flag(sb.Stopped, flagStopped))
	e.Uint(8, uint64(max(0, sb.Written.Unix())))
	for _, set := range []shelf.Set{sb.Flaws.Behind, sb.Flaws.Suspect, sb.Forsaken, sb.Outrun} {
		e.Uint(8, uint64(set))
	}
	for _, m := range sb.Members {
		sb.Taken[m.Slot].encode(e)
		e.Uint(4, uint64(sb.Flaws.Repairs[m.Slot]))
	}
	for _, list := range [][]Position{sb.Lineage, sb.PassedOver} {
		e.Uint(1, uint64(len(list)))
		for _, p := range list {
			p.encode(e)
		}
	}
}

func (p Position) encode(e *base.Encoder) {
	e.Uint(8, p.Run)
	e.Uint(8, p.Step)
}

func decodePosition(d *base.Decoder) Position { return Position{Run: d.Uint(8), Step: d.Uint(8)} }

// decode returns a label of kind Foreign if the record is not an intact superblock.
func decode(record []byte) Label {
	body, sum := record[:recordSize-4], binary.LittleEndian.Uint32(record[recordSize-4:])
	d := &base.Decoder{Rest: body}
	if string(d.Bytes(len(magic))) != magic || base.Checksum(0, body) != sum {
		return Label{Kind: Foreign}
	}
	l := Label{Kind: Member, Version: uint32(d.Uint(4))}
	features := d.Uint(4)
	copy(l.Array[:], d.Bytes(16))
	l.Guarded = features&featureGuarded != 0
	if l.Version > Version || features&^(featureGuarded|featureEncrypted) != 0 {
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
	if !l.plausible() {
		return Label{Kind: Foreign}
	}
	if l.Version < Version {
		l.inferHistory()
	} else {
		l.decodeHistory(d)
	}
	if features&featureEncrypted != 0 && !l.decodeEncryption(d) {
		return Label{Kind: Foreign}
	}
	if d.Short || len(l.Lineage) == 0 || len(l.Lineage) > maxRuns || len(l.PassedOver) > maxPassedOver {
		return Label{Kind: Foreign}
	}
	return l
}

func (sb *Superblock) decodeHistory(d *base.Decoder) {
	sb.CheckpointVersion = uint8(d.Uint(1))
	flags := d.Uint(1)
	sb.Announcing, sb.Stopped = flags&flagAnnouncing != 0, flags&flagStopped != 0
	if seconds := int64(d.Uint(8)); seconds > 0 {
		sb.Written = time.Unix(seconds, 0)
	}
	sb.Flaws.Behind, sb.Flaws.Suspect, sb.Forsaken = shelf.Set(d.Uint(8)), shelf.Set(d.Uint(8)), shelf.Set(d.Uint(8))
	sb.Outrun = shelf.Set(d.Uint(8))
	for _, m := range sb.Members {
		sb.Taken[m.Slot], sb.Flaws.Repairs[m.Slot] = decodePosition(d), uint32(d.Uint(4))
	}
	for _, list := range []*[]Position{(*[]Position)(&sb.Lineage), &sb.PassedOver} {
		for range d.Uint(1) {
			*list = append(*list, decodePosition(d))
		}
	}
}

// inferHistory makes the most of format 1, which has only epochs. A current drive may lack
// a superblock that was cut short, and the one before if that copy has rotted: two epochs each.
func (sb *Superblock) inferHistory() {
	const slack = 4
	sb.CheckpointVersion, sb.Lineage = 1, Lineage{{Step: sb.Epoch}}
	for slot := range sb.Current.All() {
		sb.Taken[slot].Step = sb.Epoch - min(sb.Epoch, slack)
	}
}

func (sb *Superblock) plausible() bool {
	l, slots := sb.Layout, shelf.Set(0)
	for _, m := range sb.Members {
		if m.Slot >= shelf.Slots || slots.Has(m.Slot) || m.Size < shelf.LabelArea || m.Size-shelf.LabelArea < l.RingSize {
			return false
		}
		slots |= m.Slot.Only()
	}
	return l.Parity > 0 && l.Parity <= shelf.MaxParity && l.UnitSize > 0 && l.RingSize > 0 && (l.UnitSize|l.RingSize)%base.BlockSize == 0 &&
		len(sb.Checkpoint) <= maxCheckpointSize
}
