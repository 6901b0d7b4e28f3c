package scsi

import (
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// Direction is the way that a command's data moves, as the initiator sees it.
type Direction uint8

// The directions.
const (
	NoData Direction = iota
	DataIn
	DataOut
)

// A Request is a command as it arrives.
type Request struct {
	LUN       uint16
	CDB       [16]byte
	Direction Direction
	Expected  uint32 // the size of the initiator's buffer; zero with NoData
}

// A Command is a request on its way to an answer. It holds no memory of its own, so a transport
// embeds it in its task and uses it again. Only Abort may be called concurrently.
type Command struct {
	Request
	Sense Sense
	// Start, unless it is zero, is when the volume's limits let the transport call Execute.
	Start time.Time

	lease
	nexus   *Nexus
	op      *operation
	offset  int64 // the bytes of the volume that the CDB names
	span    int64
	length  int   // the bytes that the CDB asks to transfer, or a report turned out to have
	taken   Sense // what REQUEST SENSE will report
	forced  bool  // the volume was told to make the write durable
	ticket  block.Ticket
	aborted atomic.Bool
}

// Failed reports whether the command has ended with a status other than GOOD.
func (c *Command) Failed() bool { return c.Sense != good }

// BufferSize is the size of the buffer that Execute needs, at most block.MaxTransfer.
func (c *Command) BufferSize() int {
	if c.length > 0 && c.op.direction == DataIn {
		return c.length
	}
	return c.Transfer()
}

// Transfer is how many bytes, at the start of the buffer, cross the wire: those to gather
// before Execute for DataOut, and those to send after it for DataIn.
func (c *Command) Transfer() int { return int(min(int64(c.length), int64(c.Expected))) }

// Residual is how many bytes of the initiator's buffer went unused or, if negative, how many
// more the command would have moved.
func (c *Command) Residual() int64 { return int64(c.Expected) - int64(c.length) }

// Execute does the work and sets Sense. It blocks for as long as the volume does.
func (c *Command) Execute(buffer []byte) {
	buffer = buffer[:c.BufferSize()]
	if c.op.is(alwaysAnswered | unleased) {
		c.Sense = c.op.execute(c, buffer)
	} else if c.reportsLoss() {
		c.Sense = senseWritesLost
	} else if c.Sense = c.nexus.enter(&c.lease, c.access()); !c.Failed() {
		if c.Sense = c.op.execute(c, buffer); !c.ticket.Outstanding() {
			if c.op.is(writes) && !c.Failed() && !c.forced {
				c.Sense = senseOf(c.makeDurable(), senseWriteError)
			}
			c.leave()
		}
	}
	if c.Failed() && c.op.direction == DataIn {
		c.length = 0
	}
}

// Ticket is Outstanding after Execute if the command is a write that Settle must wait for.
func (c *Command) Ticket() *block.Ticket { return &c.ticket }

// Settle sets Sense once that write is durable, or has failed.
func (c *Command) Settle() {
	defer c.leave() // only now, or a write could be undone by a power cut after the fence that waited for it
	if err := c.device.EndWrite(c.ticket); err != nil {
		c.Sense = senseOf(err, senseWriteError)
	}
}

// IsPlain reports whether the command is a READ or a WRITE.
func (c *Command) IsPlain() bool { return c.op.is(plain) }

// Abort asks a long command to stop at its next step.
func (c *Command) Abort() { c.aborted.Store(true) }

// Aborted reports whether Abort was called.
func (c *Command) Aborted() bool { return c.aborted.Load() }

func (c *Command) stopping() bool { return c.Aborted() || c.revoked() }

// Refuse ends a command that the transport has no room for. The initiator will send it again.
func (c *Command) Refuse() {
	if c.Sense, c.length = senseTaskSetFull, 0; c.op.is(reads | writes) {
		c.nexus.turns.keep(c)
	}
}

// DataLost ends a command whose write data did not all arrive intact.
func (c *Command) DataLost() { c.Sense, c.length = senseDataLost, 0 }

func (c *Command) decode() Sense {
	if c.op == nil {
		if len(c.nexus.target.byOpcode[c.CDB[0]]) > 0 {
			return invalidField(1)
		}
		return senseInvalidOpcode
	}
	if at, found := c.op.unsupportedField(&c.CDB); found {
		return invalidField(at)
	}
	if c.nexus.conflicts(&c.lease, c.access()) {
		return senseConflict
	}
	if c.op.is(writes|reserves) && c.info.ReadOnly {
		return senseWriteProtected
	}
	if sense := c.op.decode(c); sense != good {
		return sense
	}
	if sense := c.checkDirection(); sense != good || !c.op.is(reads|writes) {
		return sense
	}
	return c.book()
}

// book finds when the volume's limits let the command start.
func (c *Command) book() Sense {
	if kept, retried := c.nexus.turns.take(c); retried {
		if time.Until(kept.start) > 0 { // it has overtaken the refusal
			c.Start = kept.start
		}
		c.device = block.HeldUntil(c.device, time.Now().Add(kept.held))
		return good
	}
	var admitted bool
	if c.Start, admitted = c.device.Admit(c.Transfer()); !admitted {
		return senseTaskSetFull
	}
	c.device = block.HeldUntil(c.device, c.Start)
	return good
}

// checkDirection deals with an initiator whose buffer faces the wrong way. A read has nowhere to
// put its data, which the residual reports. A write must not seem to have succeeded.
func (c *Command) checkDirection() Sense {
	switch {
	case c.length == 0 || c.Direction == NoData || c.Direction == c.op.direction:
		return good
	case c.op.direction == DataOut:
		return senseInvalidTransfer
	}
	c.Direction, c.Expected = NoData, 0
	return good
}

// allow sets the length of a report from the CDB's allocation length.
func (c *Command) allow(allocation uint32) Sense {
	c.length = int(min(allocation, maxReport))
	return good
}

// report answers with as much of data as was allowed.
func (c *Command) report(p, data []byte) Sense {
	c.length = min(c.length, len(data))
	copy(p, data)
	return good
}

// extent is the first length bytes of the range that the CDB names.
func (c *Command) extent(length int64) block.Range {
	return block.Range{Device: c.device, Offset: c.offset, Length: length}
}
