package label

import (
	"bytes"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// copyStride separates the two copies, so that one accident is unlikely to take both.
const copyStride = shelf.LabelArea / 2

// Kind is what a drive was found to hold.
type Kind uint8

// The kinds.
const (
	// Blank drives hold nothing, or only a format that did not finish.
	Blank Kind = iota
	// Foreign drives hold somebody else's data.
	Foreign
	// Member drives have an intact superblock.
	Member
	// Newer drives were written by a later release.
	Newer
)

// Label is what one drive says about itself.
type Label struct {
	Superblock
	Kind    Kind
	Version uint32
	Drive   [16]byte
	// Defaced is set for a Foreign drive that still has our second superblock, which the label then shows.
	// A new partition table looks no different from one spoilt sector, so only the owner can say which it is.
	Defaced bool

	newest int // which of the two copies this came from
}

// Read returns the newer intact copy of a drive's superblock. It never writes.
func Read(d drive.Drive) (Label, error) {
	if d.Size() < shelf.LabelArea {
		return Label{}, fmt.Errorf("%s has only %d bytes", d.Name(), d.Size())
	}
	best, overwritten := Label{Kind: Foreign}, false
	record := buffer.Aligned(recordSize)
	for which := range 2 {
		if drive.Do(d, drive.Read, int64(which)*copyStride, record) != nil {
			continue // the other copy may do; if not, the read below fails too
		}
		found := decode(record)
		found.newest = which
		if which == 0 && found.Kind == Foreign && isOverwritten(d, record) {
			overwritten = true
		}
		if found.Kind > best.Kind || found.Kind == best.Kind && found.Compare(&best.Superblock) > 0 {
			best = found
		}
	}
	if overwritten && best.Kind == Member && best.Epoch > 0 {
		best.Kind, best.Defaced = Foreign, true
		return best, nil
	} else if overwritten {
		return Label{Kind: Foreign}, nil
	}
	if best.Kind == Member && best.Epoch == 0 {
		best.Kind = Blank
	}
	if best.Kind != Foreign {
		return best, nil
	}
	// Partition tables, filesystems and RAID labels all show at one end or the other.
	area := buffer.Aligned(shelf.LabelArea)
	for _, offset := range []int64{0, d.Size() - shelf.LabelArea} {
		if err := drive.Do(d, drive.Read, offset, area); err != nil {
			return Label{}, fmt.Errorf("reading %s: %w", d.Name(), err)
		}
		if !isZero(area) {
			return best, nil
		}
	}
	return Label{Kind: Blank}, nil
}

// isOverwritten tells whether a first copy that is not intact is the work of some other owner,
// who may well have left our second copy alone. A tear leaves our magic or zeros at the start,
// and nothing between the copies. Of those who skip the first sectors, ZFS and btrfs write
// between the copies, and Linux's md has its superblock inside the first.
func isOverwritten(d drive.Drive, first []byte) bool {
	const mdMagic, mdOffset = "\xfc\x4e\x2b\xa9", 4096
	if !bytes.HasPrefix(first, []byte(magic)) && !isZero(first) || bytes.HasPrefix(first[mdOffset:], []byte(mdMagic)) {
		return true
	}
	between := buffer.Aligned(copyStride - recordSize)
	return drive.Do(d, drive.Read, recordSize, between) == nil && !isZero(between)
}

func isZero(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }

// Wipe clears both ends of a drive, so that nothing takes it for what it was.
func Wipe(d drive.Drive) error {
	zeros := buffer.Aligned(shelf.LabelArea)
	for _, offset := range []int64{d.Size() - shelf.LabelArea, 0} {
		if err := drive.Do(d, drive.WriteDurable, offset, zeros); err != nil {
			return fmt.Errorf("clearing %s: %w", d.Name(), err)
		}
	}
	return nil
}

// Stamp labels a wiped drive that is about to join, with a superblock that the
// array has already. No later one may count on a drive that a crash could leave blank.
func Stamp(d drive.Drive, sb *Superblock, id [16]byte) error {
	if err := drive.Do(d, drive.WriteDurable, 0, sb.encode(id)); err != nil {
		return fmt.Errorf("labelling %s: %w", d.Name(), err)
	}
	return nil
}
