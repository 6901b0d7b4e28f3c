package memcached

import (
	"fmt"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/datapath/items"
)

// replies is a batch that is yet to be sent. One value that is too long to copy into it may be
// attached, where it was read or in a conduit.
type replies struct {
	out        []byte
	attached   []byte
	conduit    *items.Conduit
	attachedAt int // in out

	// unsynced says that some reply may acknowledge a change.
	unsynced bool
	// broken says that nothing more may be sent.
	broken bool
}

func (r *replies) text(s string)   { r.out = append(r.out, s...) }
func (r *replies) bytes(p []byte)  { r.out = append(r.out, p...) }
func (r *replies) number(n uint64) { r.out = strconv.AppendUint(r.out, n, 10) }
func (r *replies) line(s string)   { r.out = append(append(r.out, s...), "\r\n"...) }

// value adds bytes that stay as they are until settle.
func (r *replies) value(p []byte) {
	const ending = len("\r\nEND\r\n")
	if len(p)+ending <= cap(r.out)-len(r.out) {
		r.bytes(p)
	} else {
		r.attached, r.attachedAt = p, len(r.out)
	}
}

// settle makes room for one more reply, and lets go of the last item.
func (c *connection) settle() {
	if c.attached != nil || c.conduit != nil || cap(c.out)-len(c.out) < replyRoom {
		c.flush()
	}
	release(&c.record)
}

// flush sends the batch once its changes are safe, and reports whether there was anything in it.
func (c *connection) flush() bool {
	if c.unsynced && !c.broken {
		if err := c.store.Sync(); err != nil {
			c.breakOff(fmt.Errorf("changes cannot be made durable: %w", err))
		}
	}
	before, after := c.out[:c.attachedAt], c.out[c.attachedAt:]
	length := len(c.out) + len(c.attached)
	c.counts[bytesWritten].Add(int64(length))
	if c.conduit == nil {
		c.send(&[3][]byte{before, c.attached, after})
	} else {
		if c.send(&[3][]byte{before}); !c.broken {
			c.armWrite()
			c.breakOff(c.conduit.Send(c.raw))
		}
		c.server.config.Resources.returnConduit(c.conduit)
		c.send(&[3][]byte{after})
	}
	c.replies = replies{out: c.out[:0], broken: c.broken}
	release(&c.record)
	return length > 0
}

func (c *connection) send(parts *[3][]byte) {
	length := len(parts[0]) + len(parts[1]) + len(parts[2])
	if length == 0 || c.broken {
		return
	}
	taken := offer(c.fd, parts)
	if taken == length {
		return
	}
	c.armWrite()
	for _, part := range parts {
		if taken < len(part) && !c.broken {
			_, err := c.socket.Write(part[taken:])
			c.breakOff(err)
		}
		taken = max(0, taken-len(part))
	}
}

func (c *connection) armWrite() {
	c.breakOff(c.socket.SetWriteDeadline(time.Now().Add(c.server.timeouts.stall)))
}

func (c *connection) breakOff(cause error) {
	if cause != nil {
		c.broken = true
		c.end(cause)
	}
}
