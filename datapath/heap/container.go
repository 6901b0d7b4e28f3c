package heap

import (
	"encoding/binary"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Kind is what a container holds. The values are part of the format.
type Kind uint8

// The kinds.
const (
	free Kind = iota
	// Data holds hosts' blocks, each with its fingerprint.
	Data
	// DeepData is Data that deep compression has been tried on.
	DeepData
	// Pages holds the array's own blocks, which are never deduplicated.
	Pages
	// gone is a row whose container was lost whole. It is never used again: if the
	// row itself was lost, so was the generation that keeps old ids from matching new blocks.
	gone
)

func (k Kind) holdsBlocks() bool { return k != free && k != gone }

func (k Kind) hasFingerprints() bool { return k == Data || k == DeepData }

// Hook is the first five bytes of a fingerprint. One block in hookStride has
// its hook in its container's row, from which the sampled index is rebuilt.
type Hook uint64

const (
	hookSize   = 5
	hookStride = 64
)

// HookOf returns a fingerprint's hook.
func HookOf(fp *Fingerprint) Hook {
	return Hook(binary.LittleEndian.Uint64(fp[:]) & (1<<(8*hookSize) - 1))
}

const (
	flagDamaged = 1 << iota
	flagWounded
)

// Container is a row of the table. On the drives a container is its frames,
// then its fingerprints, then its directory.
type Container struct {
	First   ID // slot 0, which may itself be gone
	Kind    Kind
	Stripe  stripe.Stripe
	Blocks  int
	Written time.Time

	offset        int // in the stripe
	frameBytes    int
	directorySize int
	directorySum  uint32
	edition       uint16 // rises with each rewrite
	hooks         [SlotCount / hookStride]Hook
	// Damaged is set once a part has proved unreadable. A restore from backup must not be deduplicated onto it.
	Damaged bool
	// Wounded containers have been moved without some of their frames.
	Wounded bool
}

func (c *Container) fingerprintBytes() int {
	if c.Kind.hasFingerprints() {
		return c.Blocks * fingerprintSize
	}
	return 0
}

// Size returns the bytes that the container takes, before parity.
func (c *Container) Size() int { return c.frameBytes + c.fingerprintBytes() + c.directorySize }

// Hooks returns the container's samples. Containers with few blocks take turns
// to have one, so that the index grows with blocks and not with containers.
func (c *Container) Hooks() []Hook {
	if !c.Kind.hasFingerprints() {
		return nil
	}
	return c.hooks[:(c.Blocks+int(c.First.Number())*37%hookStride)/hookStride]
}

func (c *Container) extent(offset, length int) stripe.Extent {
	return stripe.Extent{Stripe: c.Stripe, Offset: c.offset + offset, Length: length}
}

func (c *Container) key() pagecache.Key {
	return pagecache.Key{Name: uint64(c.First), Version: uint64(c.edition)<<32 | uint64(c.directorySum)}
}

func (c *Container) row() (row table.Row) {
	e := base.Encoder(row[:0])
	e.Uint(1, uint64(c.Kind))
	e.Uint(3, uint64(c.First.generation()))
	if !c.Kind.holdsBlocks() {
		return row
	}
	e.Uint(4, uint64(c.Stripe.Segment))
	e.Uint(4, uint64(c.Stripe.Row))
	e.Uint(2, uint64(c.Stripe.Height))
	e.Uint(4, uint64(c.Stripe.Sum))
	e.Uint(4, uint64(c.offset))
	e.Uint(4, uint64(c.frameBytes))
	e.Uint(2, uint64(c.directorySize))
	e.Uint(4, uint64(c.directorySum))
	e.Uint(2, uint64(c.Blocks))
	e.Uint(2, uint64(c.edition))
	e.Uint(5, uint64(c.Written.Unix()))
	for _, hook := range c.hooks {
		e.Uint(hookSize, uint64(hook))
	}
	e.Uint(1, base.Flag(c.Damaged, flagDamaged)|base.Flag(c.Wounded, flagWounded))
	return row
}

func decodeContainer(n Number, row *table.Row) (c Container) {
	d := base.Decoder{Rest: row[:]}
	c.Kind = Kind(d.Uint(1))
	c.First = firstID(generation(d.Uint(3)), n)
	c.Stripe.Segment = stripe.SegmentID(d.Uint(4))
	c.Stripe.Row = uint32(d.Uint(4))
	c.Stripe.Height = uint16(d.Uint(2))
	c.Stripe.Sum = uint32(d.Uint(4))
	c.offset = int(d.Uint(4))
	c.frameBytes = int(d.Uint(4))
	c.directorySize = int(d.Uint(2))
	c.directorySum = uint32(d.Uint(4))
	c.Blocks = min(int(d.Uint(2)), SlotCount)
	c.edition = uint16(d.Uint(2))
	c.Written = time.Unix(int64(d.Uint(5)), 0)
	for i := range c.hooks {
		c.hooks[i] = Hook(d.Uint(hookSize))
	}
	flags := d.Uint(1)
	c.Damaged, c.Wounded = flags&flagDamaged != 0, flags&flagWounded != 0
	return c
}
