package itemlog

import (
	"errors"
	"io"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// conduitSize is the most that an ordinary user may make a pipe hold.
const conduitSize = 1 << 20

// A Conduit carries a reply from a drive's pages to a socket by reference: the paper's direct transfer.
//
// A bare sendfile would send bytes that nobody has checked. So the pages go
// into a pipe, which pins them; a copy is read through a second pipe and
// checked; and then the very same pages go to the socket. If their segment is
// reused meanwhile, the kernel takes them out of its cache and leaves them as they are.
// Pages of an edition that has been checked go without the copy.
type Conduit struct {
	held, copied [2]int // pipes: to read, to write
	// What held has: the reply, and then the rest of the record.
	reply, rest int
	scrap       []byte
	spans       []shelf.Span
}

// NewConduit takes four descriptors. One goroutine at a time may use it.
func NewConduit() (*Conduit, error) {
	c := &Conduit{held: [2]int{-1, -1}, copied: [2]int{-1, -1}, scrap: make([]byte, 16<<10)}
	for _, pipe := range []*[2]int{&c.held, &c.copied} {
		err := unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK)
		if err == nil {
			_, err = unix.FcntlInt(uintptr(pipe[0]), unix.F_SETPIPE_SZ, conduitSize)
		}
		if err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// Close lets go of the pipes.
func (c *Conduit) Close() {
	for _, fd := range []int{c.held[0], c.held[1], c.copied[0], c.copied[1]} {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
}

func (c *Conduit) empty() {
	for _, pipe := range [][2]int{c.held, c.copied} {
		for n := 1; n > 0; {
			n, _ = unix.Read(pipe[0], c.scrap)
		}
	}
	c.reply, c.rest = 0, 0
}

// Splice leaves the Reply of a record in a conduit, for Send, and returns its length. It returns
// zero if the record is not in the page cache, or is not the key's, or has expired. Read will say which.
func (l *Log) Splice(p Place, key []byte, now uint32, room Room, c *Conduit) int {
	if c.reply+c.rest > 0 {
		c.empty()
	}
	if p.At >= Position(l.written.Load()) {
		return 0
	}
	if c.spans = l.locate(c.spans[:0], p); len(c.spans) == 0 {
		return 0
	}
	edition, ok := l.config.Map.Splice(c.held[1], c.spans)
	found := l.checked.get(p.At)
	if ok && (found.edition != edition || found.reply == 0) {
		found, ok = l.check(p, edition, room, c)
	}
	if ok && found.key == string(key) && (found.expires == 0 || found.expires > now) {
		if n, _ := unix.Read(c.held[0], c.scrap[:recordHeaderSize]); n == recordHeaderSize {
			c.reply, c.rest = found.reply, p.Length-found.reply-recordHeaderSize
			return c.reply
		}
	}
	c.empty()
	return 0
}

func (l *Log) check(p Place, edition drive.Edition, room Room, c *Conduit) (finding, bool) {
	var r Record
	if data := room(p.Length); !c.copyInto(data) || !r.decode(l.config.Salt, p.At, data) {
		return finding{}, false
	}
	found := finding{edition, string(r.Key), r.Expires, len(r.Reply)}
	l.checked.put(p.At, found)
	return found, true
}

func (c *Conduit) copyInto(data []byte) bool {
	if n, _ := unix.Tee(c.held[0], c.copied[1], len(data), unix.SPLICE_F_NONBLOCK); int(n) != len(data) {
		return false
	}
	n, _ := unix.Read(c.copied[0], data)
	return n == len(data)
}

// Send passes the reply to a socket, within the socket's write deadline. More is expected to follow.
func (c *Conduit) Send(socket syscall.RawConn) error {
	var failure error
	err := socket.Write(func(fd uintptr) bool {
		for c.reply > 0 && failure == nil {
			// It cannot wait, so Go's scheduler need not be told.
			n, _, errno := unix.RawSyscall6(unix.SYS_SPLICE, uintptr(c.held[0]), 0, fd, 0, uintptr(c.reply), unix.SPLICE_F_NONBLOCK|unix.SPLICE_F_MORE)
			switch {
			case errno == unix.EAGAIN:
				return false
			case errno == unix.EINTR:
			case errno != 0:
				failure = errno
			case n == 0:
				failure = io.ErrUnexpectedEOF
			default:
				c.reply -= int(n)
			}
		}
		return true
	})
	if c.reply == 0 && c.rest > 0 {
		n, _ := unix.Read(c.held[0], c.scrap[:min(c.rest, len(c.scrap))])
		c.rest -= max(0, n)
	}
	return errors.Join(err, failure)
}
