package nvmehost

import (
	"errors"
	"fmt"
	"net"
)

// A Target is a volume as one host reaches it.
type Target struct {
	Address, Subsystem, Host string
	Namespace                uint32
}

// Options are what a host may choose. The zero value is what Linux does, but for the keep-alive.
type Options struct {
	Digests       bool
	Alignment     byte
	NoFlowControl bool
	KeepAlive     uint32  // in milliseconds
	Prover        *Prover // for the queues that are asked to authenticate
}

// A Controller has an admin queue, and the I/O queues that have been added.
type Controller struct {
	Target
	Admin  *Queue
	Queues []*Queue
	ID     uint16

	options   Options
	inCapsule int
}

// A StatusError is the code of a command that had to succeed.
type StatusError uint16

func (e StatusError) Error() string { return fmt.Sprintf("NVMe status %#03x", uint16(e)) }

// Must is Do for such a command.
func (q *Queue) Must(c *Command) error {
	if err := q.Do(c); err != nil || c.Status == 0 {
		return err
	}
	return StatusError(c.Code())
}

// ConnectCommand joins a queue to a controller, or makes one with queue 0.
func (t Target) ConnectCommand(queue, controller uint16, o Options) *Command {
	c := &Command{Words: [16]uint32{0: 0x7f, 1: 1, 10: uint32(queue) << 16, 11: 127, 12: o.KeepAlive}, Out: make([]byte, 1024)}
	if o.NoFlowControl {
		c.Words[11] |= 4 << 16
	}
	le.PutUint16(c.Out[16:], controller)
	copy(c.Out[256:], t.Subsystem)
	copy(c.Out[512:], t.Host)
	return c
}

func (c *Controller) dial(queue uint16) (*Queue, error) {
	conn, err := net.DialTimeout("tcp", c.Address, patience)
	if err != nil {
		return nil, err
	}
	q, err := Initialise(conn, c.options)
	connect := c.ConnectCommand(queue, c.ID, c.options)
	if err == nil {
		err = q.Must(connect)
	}
	if err == nil && connect.Result&MustAuthenticate != 0 && c.options.Prover != nil {
		err = q.Authenticate(c.options.Prover)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	c.ID = uint16(connect.Result)
	return q, nil
}

// Enable sets CC.EN.
func Enable() *Command { return &Command{Words: [16]uint32{0: 0x7f, 11: 0x14, 12: 0x460001}} }

// Connect makes a controller with so many I/O queues.
func Connect(t Target, o Options, queues int) (_ *Controller, err error) {
	c := &Controller{Target: t, options: o, ID: 0xffff}
	if c.Admin, err = c.dial(0); err != nil {
		return nil, err
	}
	identity := Identify(1, 0)
	err = errors.Join(c.Admin.Must(Enable()), c.Admin.Must(identity))
	if c.inCapsule = int(le.Uint32(identity.In[1792:]))*16 - 64; err == nil && queues > 0 {
		err = c.Admin.Must(SetFeature(7, uint32(queues-1)*0x10001))
	}
	for len(c.Queues) < queues && err == nil {
		err = c.AddQueue()
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// AddQueue connects the next I/O queue.
func (c *Controller) AddQueue() error {
	q, err := c.dial(uint16(len(c.Queues) + 1))
	if err == nil {
		q.InCapsule, c.Queues = c.inCapsule, append(c.Queues, q)
	}
	return err
}

// Close drops every connection.
func (c *Controller) Close() {
	for _, q := range append(c.Queues, c.Admin) {
		q.Close()
	}
}

// Identify asks for one of its structures.
func Identify(what, namespace uint32) *Command {
	return &Command{Words: [16]uint32{0: 6, 1: namespace, 10: what}, In: make([]byte, 4096)}
}

// SetFeature sets one.
func SetFeature(id, value uint32) *Command {
	return &Command{Words: [16]uint32{0: 9, 10: id, 11: value}}
}

// GetLog reads a part of a log.
func GetLog(id, offset, length uint32) *Command {
	return &Command{Words: [16]uint32{0: 2, 1: 0xffffffff, 10: id | (length/4-1)<<16, 12: offset}, In: make([]byte, length)}
}

// IO is a command with this opcode on a range of bytes.
func (t Target) IO(opcode uint32, offset int64, length int) *Command {
	return &Command{Words: [16]uint32{0: opcode, 1: t.Namespace, 10: uint32(offset >> 9), 11: uint32(offset >> 41), 12: uint32(length>>9 - 1)}}
}

// Read fills p.
func (t Target) Read(p []byte, offset int64) *Command {
	c := t.IO(2, offset, len(p))
	c.In = p
	return c
}

// Write stores p.
func (t Target) Write(p []byte, offset int64) *Command {
	c := t.IO(1, offset, len(p))
	c.Out = p
	return c
}
