// Package nvmehost is a small NVMe/TCP host, for the benchmark and for tests that need to send
// what Linux will not. It shares no code with the subsystem.
package nvmehost

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"slices"
	"time"
)

// The types of PDU.
const (
	InitRequest, InitResponse, Terminate, Capsule, Response, DataOut, DataIn, R2T = 0, 1, 3, 4, 5, 6, 7, 9
)

// patience turns a hang into an error.
const patience = time.Minute

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A Command is an entry of a submission queue, and its data.
type Command struct {
	Words   [16]uint32 // Submit fills in the id and the data descriptor
	In, Out []byte

	Status  uint16 // with its bits for retries
	Result  uint64
	id      uint16
	capsule [76]byte
	parts   [3][]byte
}

// Code is the status without those bits.
func (c *Command) Code() uint16 { return c.Status & 0x7ff }

// A Queue is one connection. As libiscsi does, it makes a system call for each PDU that it sends,
// and for each header and each payload that it receives. It is not safe for concurrent use.
type Queue struct {
	net.Conn
	Digests   bool
	InCapsule int // the most data that goes with its command

	pending [256]*Command // by id
	lastID  uint8
	header  [128]byte
}

// A TerminatedError is the reason in a terminate PDU.
type TerminatedError uint16

func (e TerminatedError) Error() string { return fmt.Sprint("terminated, for reason ", uint16(e)) }

// Initialise exchanges the first PDUs on a connection.
func Initialise(conn net.Conn, o Options) (*Queue, error) {
	q := &Queue{Conn: conn, InCapsule: 8 << 10}
	request := [128]byte{0: InitRequest, 2: 128, 4: 128, 10: o.Alignment}
	if o.Digests {
		request[11] = 3
	}
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := conn.Write(request[:]); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(conn, q.header[:]); err != nil {
		return nil, err
	}
	if q.Digests = o.Digests; q.header[0] != InitResponse || q.header[11] != request[11] {
		return nil, fmt.Errorf("the first answer is % x", q.header[:16])
	}
	return q, nil
}

// Frame completes a header, and returns the parts of its PDU.
func (q *Queue) Frame(header, data []byte) net.Buffers { return q.frame(nil, header, data) }

func (q *Queue) frame(parts net.Buffers, header, data []byte) net.Buffers {
	header[2] = byte(len(header))
	offset, trailer := len(header), []byte(nil)
	if q.Digests {
		if header[1], offset = header[1]|1, offset+4; len(data) > 0 {
			header[1] |= 2
			trailer = le.AppendUint32(nil, crc32.Checksum(data, castagnoli))
		}
	}
	if len(data) > 0 {
		header[3] = byte(offset)
	}
	if le.PutUint32(header[4:], uint32(offset+len(data)+len(trailer))); q.Digests {
		header = le.AppendUint32(header, crc32.Checksum(header, castagnoli))
	}
	return slices.DeleteFunc(append(parts, header, data, trailer), func(part []byte) bool { return len(part) == 0 })
}

// Send writes a PDU.
func (q *Queue) Send(pdu net.Buffers) error {
	if b, ok := q.Conn.(*blocking); ok {
		return b.send(pdu)
	}
	_, err := new(pdu).WriteTo(q.Conn)
	return err
}

// Encapsulate counts a command as sent, and returns its PDU.
func (q *Queue) Encapsulate(c *Command) net.Buffers {
	for q.lastID++; q.pending[q.lastID] != nil; {
		q.lastID++
	}
	c.id, q.pending[q.lastID] = uint16(q.lastID), c
	words, data := c.Words, []byte(nil)
	words[0] |= uint32(c.id)<<16 | 1<<14
	if words[8], words[9] = uint32(len(c.In)+len(c.Out)), 0x5a<<24; len(c.Out) > 0 && len(c.Out) <= q.InCapsule {
		words[9], data = 0x01<<24, c.Out
	}
	header := append(c.capsule[:0], Capsule, 0, 0, 0, 0, 0, 0, 0)
	for _, word := range words {
		header = le.AppendUint32(header, word)
	}
	return q.frame(c.parts[:0], header, data)
}

// Submit sends a command.
func (q *Queue) Submit(c *Command) error { return q.Send(q.Encapsulate(c)) }

// Do sends a command, and waits for it. Others that end meanwhile get their statuses.
func (q *Queue) Do(c *Command) error {
	_ = q.SetDeadline(time.Now().Add(patience))
	err := q.Submit(c)
	for err == nil && q.pending[c.id] == c {
		_, err = q.Next()
	}
	return err
}

// Next returns the next command to end, and answers R2Ts meanwhile.
func (q *Queue) Next() (*Command, error) {
	for {
		if c, err := q.step(); c != nil || err != nil {
			return c, err
		}
	}
}

// step handles one PDU, and returns the command that it ends, if any.
func (q *Queue) step() (*Command, error) {
	c, ended, err := q.receive()
	if err != nil || !ended {
		return nil, err
	}
	q.pending[c.id] = nil
	return c, nil
}

// ReadHeader returns that of the next PDU.
func (q *Queue) ReadHeader() ([]byte, error) {
	h := q.header[:24]
	if _, err := io.ReadFull(q.Conn, h); err != nil {
		return nil, err
	}
	if h[0] == Terminate {
		return nil, TerminatedError(le.Uint16(h[8:]))
	}
	return h, q.verify(h)
}

func (q *Queue) verify(part []byte) error {
	if !q.Digests {
		return nil
	}
	digest := q.header[124:]
	if _, err := io.ReadFull(q.Conn, digest); err != nil || le.Uint32(digest) == crc32.Checksum(part, castagnoli) {
		return err
	}
	return fmt.Errorf("a wrong digest after %d bytes", len(part))
}

func (q *Queue) receive() (c *Command, ended bool, err error) {
	h, err := q.ReadHeader()
	if err != nil {
		return nil, false, err
	}
	offset, length := int(le.Uint32(h[12:])), int(le.Uint32(h[16:]))
	if c = q.pending[h[8]]; h[0] == Response {
		c = q.pending[h[20]]
	}
	switch {
	case c == nil:
	case h[0] == Response:
		c.Result, c.Status = le.Uint64(h[8:]), le.Uint16(h[22:])>>1
		return c, true, nil
	case h[0] == R2T && offset+length <= len(c.Out):
		return c, false, q.Send(q.Frame(append([]byte{DataOut, 4, 0, 0, 0, 0, 0, 0}, h[8:]...), c.Out[offset:][:length]))
	case h[0] == DataIn && offset+length <= len(c.In):
		c.Status = 0
		return c, h[1]&8 != 0, q.readData(int(h[3]), c.In[offset:][:length])
	}
	return nil, false, fmt.Errorf("a PDU that answers nothing: % x", h)
}

func (q *Queue) readData(at int, into []byte) error {
	padding := at - 24
	if q.Digests {
		padding -= 4
	}
	if _, err := io.ReadFull(q.Conn, q.header[24:][:padding]); err != nil {
		return err
	}
	if _, err := io.ReadFull(q.Conn, into); err != nil {
		return err
	}
	return q.verify(into)
}
