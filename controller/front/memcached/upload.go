package memcached

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// An upload is a request that has not all come.
type upload struct {
	// needed is its length, or one more than has come if that is a line with no end yet.
	needed  int
	unended bool
	// cramped says that such a line has filled all the memory that it can have.
	cramped bool
	// inSocket says that the rest is left to gather in the socket, and borrowed that it has a buffer which others may wait for.
	inSocket, borrowed bool
	// The socket has had so many bytes, and no room for more, since then.
	queued    int
	fullSince time.Time
}

// keep moves the start of a request to memory that can take more of it, if there is any.
func (c *connection) keep(start []byte) {
	switch {
	case c.needed <= len(c.shortRequest):
		c.in = c.shortRequest[:copy(c.shortRequest, start)]
		release(&c.request)
		return
	case len(start) < len(c.in):
		c.in = append(c.in[:0], start...)
	}
	switch size := 2 * cap(c.in); {
	case c.needed <= cap(c.in):
	case c.unended:
		c.cramped = size > maxKeysLine || int64(size) > c.shared.spare.Limit()/2 || !c.moveRequest(c.shared.spare.TryGet(size))
	case !c.moveRequest(c.shared.spare.TryGet(c.needed)):
		c.inSocket = true
		c.wakeAt(c.needed - len(c.in))
	}
}

func (c *connection) moveRequest(to *buffer.Buffer) bool {
	if to == nil {
		return false
	}
	size := choose(c.unended, cap(to.Bytes), len(to.Bytes))
	c.in = to.Bytes[:copy(to.Bytes, c.in):size]
	release(&c.request)
	c.request = to
	return true
}

// wakeAt has the kernel make room for so many bytes, and call the socket readable only when they are there.
func (c *connection) wakeAt(bytes int) {
	_ = unix.SetsockoptInt(int(c.fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) // if not, it is readable sooner
}

// collect takes a buffer for a request that has gathered in the socket, and reports false if it is still to come.
func (c *connection) collect() bool {
	if queued, _ := unix.IoctlGetInt(int(c.fd), unix.SIOCINQ); queued < c.needed-len(c.in) && !c.stuck(queued) {
		return false
	}
	c.wakeAt(1)
	c.flush() // so as to hold no record, and wait for no client, with the buffer
	c.inSocket, c.borrowed, c.begun = false, c.moveRequest(c.shared.requests.Get(c.needed)), time.Now()
	return true
}

// stuck reports whether the socket will take no more: the client has gone, or the kernel is short of memory.
// Then the request must have its buffer early, and a time-out takes that back.
func (c *connection) stuck(queued int) bool {
	_, _, _ = unix.Recvfrom(int(c.fd), make([]byte, 1), unix.MSG_PEEK) // which reopens TCP's window
	socket := []unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLIN | unix.POLLRDHUP}}
	if _, _ = unix.Poll(socket, 0); socket[0].Revents == 0 || queued != c.queued {
		c.queued, c.fullSince = queued, time.Now()
	}
	return socket[0].Revents&^unix.POLLIN != 0 || socket[0].Revents != 0 && time.Since(c.fullSince) > c.server.timeouts.tick
}
