package memcached

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/items"
)

// A connection belongs to one goroutine, which reads, runs every whole request that has come, and
// writes their replies at once. A request is parsed where it lies, and only when it is all there.
//
// All that happens inside one call of RawConn.Read. Each call forgets whether the socket is
// readable, so a plain Read must try, and fail, before it may wait: a third system call for each
// request. Within one call the poller remembers, and we can wait as soon as we have replied.
type connection struct {
	server  *Server
	store   *items.Store
	shared  *Resources
	socket  net.Conn
	raw     syscall.RawConn
	fd      uintptr // valid within pump
	client  netip.Addr
	counts  *counts
	dropped atomic.Bool

	// step runs the request at the start of its input and returns its length. If that is more
	// than the input's, it has done nothing.
	step func(input []byte) int
	// login is what the client has yet to satisfy.
	login    Login
	failures int
	// ending is why the connection closes, once the replies so far have gone.
	ending error

	in      []byte
	upload      // the request at the start of in
	discard int // bytes of a refused value that are yet to come
	replies
	retrieval retrieval
	upcoming  upcoming
	ahead     *lookahead

	workspace
	request *buffer.Buffer // holds in, if the workspace cannot
	record  *buffer.Buffer // holds item, if the workspace cannot
	room    items.Room
	extra   int // what room must allow for beyond the record

	// item is what the last operation found or left.
	item   items.Item
	words  [maxWords + 1][]byte
	digits [20]byte

	opened, begun time.Time // begun is when an unfinished request was first waited for
	ticking       bool
}

var (
	errNoLogin    = errors.New("the client has not authenticated")
	errUnfinished = errors.New("a request was left unfinished")
	errMalformed  = errors.New("the client does not speak memcached's protocols")
)

func newConnection(s *Server, socket net.Conn) (*connection, error) {
	c := &connection{server: s, store: s.config.Store, shared: s.config.Resources, socket: socket, counts: s.tally.any(), opened: time.Now()}
	c.step, c.room = c.chooseProtocol, c.roomFor
	if address, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.client = address.AddrPort().Addr().Unmap().WithZone("")
	}
	var err error
	c.raw, err = socket.(syscall.Conn).SyscallConn()
	return c, err
}

func (c *connection) chooseProtocol(input []byte) int {
	if c.step = (textProtocol{c}).stepText; input[0] == requestMagic {
		c.step = binaryProtocol{c}.stepBinary
	}
	return c.step(input)
}

func (c *connection) serve() error {
	defer c.releaseAll()
	for pump := c.pump; c.ending == nil; {
		if err := c.raw.Read(pump); errors.Is(err, os.ErrDeadlineExceeded) {
			c.ticking = false
			c.end(c.socket.SetReadDeadline(time.Time{}))
		} else {
			c.end(err)
		}
	}
	return c.ending
}

func (c *connection) end(cause error) { c.ending = cmp.Or(c.ending, cause) }

// pump returns false to wait until there is more to read.
func (c *connection) pump(fd uintptr) bool {
	c.fd = fd
	c.equip()
	for range maxReads {
		if c.inSocket && !c.collect() {
			if c.flush() {
				continue // the client may have been waiting for that
			}
			return c.rest(false)
		}
		space := c.in[len(c.in):cap(c.in)]
		n, err := receive(fd, space)
		switch {
		case errors.Is(err, syscall.EAGAIN):
			c.flush()
			return c.rest(false)
		case n == 0:
			c.end(cmp.Or(err, io.EOF))
		}
		c.counts[bytesRead].Add(int64(n))
		c.in = c.in[:len(c.in)+n]
		for c.run(); c.cramped && c.ending == nil; {
			c.run()
		}
		if c.ending != nil {
			break
		}
		if n < len(space) && c.flush() {
			// The socket was empty, but its end may have come with the last bytes. A tick finds that.
			return c.rest(true)
		}
	}
	c.flush()
	return true
}

// run leaves in with only the start of a request, and with room for the rest.
func (c *connection) run() {
	input := c.in
	for len(input) > 0 && (len(input) >= c.needed || c.cramped) && c.ending == nil {
		n := min(c.discard, len(input))
		if c.discard -= n; c.dropped.Load() {
			c.end(net.ErrClosed)
		} else if n == 0 {
			c.settle()
			n = c.step(input)
		}
		if n > len(input) {
			if c.needed = n; n > maxRequest && !c.unended { // a long line that came whole, and then a long value
				c.end(errMalformed)
			}
			break
		}
		input, c.upload, c.begun = input[n:], upload{}, time.Time{}
	}
	if c.upcoming = (upcoming{}); c.ahead != nil {
		c.ahead.covers = 0
	}
	if c.ending == nil {
		c.keep(input)
	}
}

// rest prepares to wait, and reports whether the connection is to close instead.
func (c *connection) rest(lookAgain bool) bool {
	limits := &c.server.timeouts
	unfinished := len(c.in) > 0 || c.discard > 0
	if unfinished && c.begun.IsZero() {
		c.begun = time.Now()
	}
	switch {
	case c.login != nil && time.Since(c.opened) > limits.login:
		c.end(errNoLogin)
	case unfinished && time.Since(c.begun) > limits.transfer, c.borrowed && time.Since(c.begun) > limits.stall:
		c.end(errUnfinished)
	case !c.ticking && (lookAgain || unfinished || c.login != nil):
		c.ticking = true
		c.end(c.socket.SetReadDeadline(time.Now().Add(limits.tick)))
	}
	if len(c.in) == 0 {
		c.releaseAll()
	}
	return c.ending != nil
}
