package nvme

import (
	"errors"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// A compare-and-write is two commands, one right after the other. The first is held until the
// second arrives, and from then on they are one command with two responses: its buffer has the
// bytes to compare and then those to write. So nothing ever waits for its other half.
const (
	firstOfPair  = 1
	secondOfPair = 2
)

type firstHalf struct {
	entry
	data    []byte // from its capsule
	damaged bool
}

var compareAndWrite = operation{changes: true, decode: decodeTransfer, execute: func(c *command, p []byte) status {
	return statusOf(block.CompareAndWrite(c.device, p[:c.span], p[c.span:], c.offset, c.fua()), writeFault)
}}

func (q *queue) holdFirstHalf(e *entry) (err error) {
	if q.first = (&firstHalf{entry: *e, data: make([]byte, q.in.length)}); q.in.length > 0 {
		err = q.in.data(q.first.data)
	}
	if q.first.damaged = errors.Is(err, errDataDigest); q.first.damaged {
		return nil
	}
	return err
}

// fuse makes a write, which has been checked, into a compare-and-write.
func (c *command) fuse(first *firstHalf) status {
	const sectorCount = 0xffff
	switch {
	case first.opcode() != opCompare || c.opcode() != opWrite || c.span > maxFused,
		first.namespace() != c.namespace(), first.word(10) != c.word(10), first.word(11) != c.word(11),
		first.word(12)&sectorCount != c.word(12)&sectorCount:
		return badField
	case first.inCapsule() != c.inCapsule():
		return badDescriptorType
	case first.damaged:
		return damagedInTransit
	}
	s := first.checkData(c.length, c.length, len(first.data), false)
	c.op, c.length = &compareAndWrite, 2*c.length
	return s
}

// splitStatus gives each half its own.
func splitStatus(s status) (first, second status) {
	switch s {
	case compareFailed:
		return s, fusedFailed
	case capacityExceeded, writeFault, writeProtected:
		return fusedFailed, s
	}
	return s, s
}
