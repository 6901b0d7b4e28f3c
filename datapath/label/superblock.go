// Package label reads and writes superblocks: the records at the start of each
// drive from which everything else is found.
package label

import (
	"cmp"
	"encoding/hex"
	"math"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Version is the format that this release writes, and the newest that it reads.
const Version = 2

// maxPassedOver bounds Superblock.PassedOver.
const maxPassedOver = 16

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

	// Checkpoint is the engine's own record of its roots, in the format of CheckpointVersion.
	Checkpoint        []byte
	CheckpointVersion uint8
	// JournalEnd is the first commit that recovery has disowned, or OpenJournal.
	// A torn commit may lie whole on a drive that was absent then, and refer to
	// space that has been used since.
	JournalEnd uint64
	// Stopped says that the array stopped cleanly, so no commit follows the checkpoint.
	Stopped bool
	// Guarded says that only someone at the machine may have the drives erased. It is the controller's
	// to enforce, and is here so that it can be read while the array is down, and from a later format.
	Guarded bool
	// Encryption is nil for a plain array. Otherwise Checkpoint is sealed.
	Encryption *Encryption
	// Written is by the wall clock, and only ever shown to people. Format 1 has none.
	Written time.Time

	Lineage Lineage
	// Announcing says that the lineage's last step is only announced: Checkpoint is still the one before.
	Announcing bool
	// Taken is the last position whose data each member is known to hold.
	Taken [shelf.Slots]Position
	// PassedOver are the positions of other copies that were here at a start and were left out, the newest first.
	PassedOver []Position

	Flaws shelf.Flaws
	// Forsaken are the members, absent or behind, that the owner has agreed to do without.
	Forsaken shelf.Set
	// Outrun are the absent members that stripes have kept a place on, unwritten. Each is behind if it returns.
	Outrun shelf.Set
}

// OpenJournal is the JournalEnd of a journal that is still being written.
const OpenJournal = math.MaxUint64

// Compare orders superblocks of one history, the one to believe last. Two recoveries from the
// same one tie on their epoch; the one that disowned more may have reused it.
func (sb *Superblock) Compare(other *Superblock) int {
	return cmp.Or(cmp.Compare(sb.Epoch, other.Epoch), cmp.Compare(other.JournalEnd, sb.JournalEnd))
}

// Settled returns the last position that the array had finished with.
func (sb *Superblock) Settled() Position {
	if sb.Announcing {
		return sb.Lineage.Parent()
	}
	return sb.Lineage.Position()
}

// PassOver remembers a position that is not to be asked about again.
func (sb *Superblock) PassOver(p Position) {
	if !slices.Contains(sb.PassedOver, p) {
		sb.PassedOver = append([]Position{p}, sb.PassedOver[:min(len(sb.PassedOver), maxPassedOver-1)]...)
	}
}

// Member returns the member with a drive's id.
func (sb *Superblock) Member(id [16]byte) (shelf.Identity, bool) {
	if i := slices.IndexFunc(sb.Members, func(m shelf.Identity) bool { return m.ID == id }); i >= 0 {
		return sb.Members[i], true
	}
	return shelf.Identity{}, false
}
