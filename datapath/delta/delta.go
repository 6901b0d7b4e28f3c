// Package delta carries the difference between two snapshots from one place to another.
//
// The difference goes as fingerprints first. The far side takes what it has already, and only
// the rest follows, in the compressed frames in which it is stored. Block ids never travel, since they
// mean nothing elsewhere. A [Source] or a [Sink] may be a map of this array or stand for another's, so
// one [Copier] serves for sending and for fetching.
package delta

import (
	"context"
	"errors"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

const (
	// MaxChanges is the most that a source lists at once, so that a long link is not asked too often.
	MaxChanges = 8192
	// MaxBatch is the most that a sink is given at once. It is long enough to have several of the
	// one fingerprint in 64 by which a sink finds old data.
	MaxBatch = 512
)

// ErrMalformed is for what no source could have sent.
var ErrMalformed = errors.New("the changes are malformed")

// A Change is one block's new content, or a hole of any length.
type Change struct {
	Block, Count int64
	// Fingerprint is zeros for a hole.
	Fingerprint [32]byte
}

// IsHole reports whether the blocks are to read as zeros.
func (c *Change) IsHole() bool { return c.Fingerprint == [32]byte{} }

// End returns the block after the last.
func (c *Change) End() int64 { return c.Block + c.Count }

// A Frame is one block, raw or in MinLZ.
type Frame struct {
	Codec codec.Codec
	Bytes []byte
}

// A Source is a snapshot, less what it shares with some base. It is safe for concurrent use.
type Source interface {
	// Changes lists in order some of those from a block on, perhaps none, and says where to go on.
	Changes(ctx context.Context, from int64) (changes []Change, next int64, err error)
	// Frames returns the contents of up to MaxBatch changes that are no holes. It may use memory, which has a block for each.
	Frames(ctx context.Context, wanted []Change, memory []byte) ([]Frame, error)
}

// A Sink starts as the base, and becomes the snapshot. It is safe for concurrent use, and any call can be repeated.
type Sink interface {
	// Offer applies the holes and the contents that it has, and says which of the changes it lacks.
	Offer(ctx context.Context, changes []Change) (lacking []bool, err error)
	// Put applies those, and refuses a frame that does not have its change's fingerprint.
	Put(ctx context.Context, changes []Change, frames []Frame) error
	// Settle says that all changes before a block have been applied. A later copy may start from there.
	Settle(ctx context.Context, before int64) error
}

// Blocks returns how many a snapshot of so many bytes has.
func Blocks(size int64) int64 { return base.DivideUp(size, base.BlockSize) }

// Check refuses changes that are out of order, or not between two blocks.
func Check(changes []Change, from, until int64) error {
	for i := range changes {
		c := &changes[i]
		if c.Block < from || c.Count < 1 || c.Count > until-c.Block || c.Count > 1 && !c.IsHole() {
			return ErrMalformed
		}
		from = c.End()
	}
	return nil
}
