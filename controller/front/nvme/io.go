package nvme

import (
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

const (
	opFlush       = 0x00
	opWrite       = 0x01
	opRead        = 0x02
	opCompare     = 0x05
	opWriteZeroes = 0x08
	opDataset     = 0x09

	rangeSize = 16 // in a dataset command
)

// An operation is one kind of I/O command.
type operation struct {
	toHost, changes bool
	// decode checks the command as it arrives, and sets its range and length.
	decode  func(*command) status
	execute func(c *command, buffer []byte) status
}

var operations = [256]operation{
	opFlush:       {decode: func(*command) status { return success }, execute: flush},
	opWrite:       {changes: true, decode: decodeTransfer, execute: write},
	opRead:        {toHost: true, decode: decodeTransfer, execute: read},
	opCompare:     {decode: decodeTransfer, execute: compare},
	opWriteZeroes: {changes: true, decode: decodeRange, execute: writeZeroes},
	opDataset:     {changes: true, decode: decodeDataset, execute: deallocate},
}

// A command is an I/O command in flight.
type command struct {
	transport.Task
	entry
	queue   *queue
	status  status
	aborted atomic.Bool

	op           *operation
	device       block.Device
	info         block.Info
	offset, span int64 // the bytes of the volume that it names
	length       int   // of its data
	ticket       block.Ticket
	held         time.Duration // by its volume's limits
	keepsTurn    bool          // it is booked against its volume's limits, and the host must send it again: see turns

	fused   bool
	firstID uint16

	// The R2T that is outstanding: its tag, whom it asked, and where in the buffer that one's data starts.
	tag, askedID uint16
	askedFrom    int
	sent         int
}

func (c *command) Failed() bool  { return c.status != success }
func (c *command) Refuse()       { c.status, c.keepsTurn = pathError, !c.NotBefore.IsZero() }
func (c *command) Abort()        { c.aborted.Store(true) }
func (c *command) Aborted() bool { return c.aborted.Load() }

func (c *command) Ticket() *block.Ticket { return &c.ticket }
func (c *command) Settle()               { c.status = statusOf(c.device.EndWrite(c.ticket), writeFault) }

func (c *command) Kind() transport.Kind {
	return transport.KindOf(!c.fused && (c.opcode() == opRead || c.opcode() == opWrite), c.op.changes, c.length)
}

func (c *command) BufferSize() int {
	if c.Failed() {
		return 0
	}
	return c.length
}

func (c *command) Wanted() int {
	if c.Failed() || c.op.toHost {
		return 0
	}
	return c.length
}

// begin checks a command whose capsule brought so much data. First is nil unless it ends a fused pair.
func (c *command) begin(first *firstHalf, brought int) {
	if c.fused = first != nil; c.fused {
		c.firstID = first.id()
	}
	if c.status = c.check(brought); !c.Failed() && c.fused {
		c.status = c.fuse(first)
	}
	if c.Failed() || c.opcode() == opFlush {
		return
	}
	if held, retried := c.queue.host.turns.take(c.turn()); retried {
		c.device = block.HeldUntil(c.device, time.Now().Add(held))
		return
	}
	var admitted bool
	if c.NotBefore, admitted = c.device.Admit(c.length); !admitted {
		c.status, c.NotBefore = pathError, time.Now().Add(c.queue.server.timeouts.retry)
	}
	if !c.NotBefore.IsZero() {
		c.device, c.held = block.HeldUntil(c.device, c.NotBefore), time.Until(c.NotBefore)
	}
}

func (c *command) check(brought int) status {
	c.op, c.device = &operations[c.opcode()], c.queue.controller.device(c.namespace())
	switch {
	case c.op.execute == nil:
		return badOpcode
	case c.fusion() == secondOfPair && !c.fused:
		return fusedMissing
	case c.fusion() > secondOfPair:
		return badField
	case c.device == nil:
		return badNamespace
	}
	if c.info = c.device.Info(); c.op.changes && c.info.ReadOnly {
		return writeProtected
	}
	if s := c.op.decode(c); s != success {
		return s
	}
	return c.checkData(c.length, c.length, brought, c.op.toHost)
}

// Execute looks at the masking again, because a host decides how long its data takes to arrive, and
// could otherwise keep a write open across a detach.
func (c *command) Execute(buffer []byte) {
	if drained := c.queue.host.drained.Load(); drained != nil && c.op.changes {
		select {
		case <-*drained:
		case <-c.queue.ending:
			return
		}
	}
	if d := c.queue.controller.device(c.namespace()); d == nil || d.Info().WWN != c.info.WWN {
		c.status = badNamespace
	} else if c.reportsLoss() {
		c.status = writeFault
	} else {
		c.status = c.op.execute(c, buffer[:c.length])
	}
}

func (c *command) fua() bool { return c.word(12)&(1<<30) != 0 }

func (c *command) holds(first, count uint64) bool {
	sectors := uint64(c.info.Size / block.SectorSize)
	return first <= sectors && count <= sectors-first
}

func decodeRange(c *command) status {
	first, count := le.Uint64(c.entry[40:]), uint64(uint16(c.word(12)))+1
	if !c.holds(first, count) {
		return outOfRange
	}
	c.offset, c.span = int64(first)*block.SectorSize, int64(count)*block.SectorSize
	return success
}

func decodeTransfer(c *command) status {
	s := decodeRange(c)
	if c.length = int(c.span); c.span > block.MaxTransfer {
		return badField
	}
	return s
}

func flush(c *command, _ []byte) status { return statusOf(c.device.Flush(), writeFault) }
func read(c *command, p []byte) status  { return statusOf(c.device.Read(p, c.offset), readError) }

func write(c *command, p []byte) status {
	var err error
	c.ticket, err = c.device.BeginWrite(p, c.offset, c.fua())
	return statusOf(err, writeFault)
}

func compare(c *command, p []byte) status {
	return statusOf(c.queue.server.scratch.Verify(block.Range{Device: c.device, Offset: c.offset, Length: c.span}, p, c.Aborted), readError)
}

// writeZeroes deallocates whether or not it is asked to: zeros take no space.
func writeZeroes(c *command, _ []byte) status {
	err := c.device.Unmap(c.offset, c.span)
	if err == nil && c.fua() && c.device.Info().WriteBack {
		err = c.device.Flush()
	}
	return statusOf(err, writeFault)
}

func (c *command) ranges() int { return int(uint8(c.word(10))) + 1 }

// decodeDataset takes more data than the ranges need, since Linux always sends room for all.
func decodeDataset(c *command) status {
	c.length = int(min(max(c.dataLength(), int64(c.ranges()*rangeSize)), maxRanges*rangeSize))
	return success
}

// deallocate checks every range before the first is freed, so that a refused list changes nothing.
func deallocate(c *command, list []byte) status {
	const wanted = 1 << 2 // the other attributes are hints
	at := func(i int) (first, count uint64) {
		return le.Uint64(list[i*rangeSize+8:]), uint64(le.Uint32(list[i*rangeSize+4:]))
	}
	for i := range c.ranges() {
		if !c.holds(at(i)) {
			return outOfRange
		}
	}
	for i := 0; i < c.ranges() && c.word(11)&wanted != 0 && !c.Aborted(); i++ {
		first, count := at(i)
		if err := c.device.Unmap(int64(first)*block.SectorSize, int64(count)*block.SectorSize); err != nil {
			return statusOf(err, writeFault)
		}
	}
	return success
}
