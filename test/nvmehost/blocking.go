package nvmehost

import (
	"errors"
	"io"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// blocking waits in the kernel, as a client in C does, and not in Go's poller, whose wake-ups
// would be taken for the server's latency.
type blocking struct {
	net.Conn
	fd      int
	polling bool // the next read does not wait
}

// Block makes the queue wait in that way, for so long at most.
func (q *Queue) Block(limit time.Duration) error {
	raw, err := q.Conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return err
	}
	b, timeout := &blocking{Conn: q.Conn}, unix.NsecToTimeval(int64(limit))
	if controlErr := raw.Control(func(fd uintptr) { b.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); controlErr != nil || err != nil {
		return errors.Join(controlErr, err)
	}
	q.Conn = b
	return errors.Join(b.Conn.Close(), unix.SetNonblock(b.fd, false),
		unix.SetsockoptTimeval(b.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout), unix.SetsockoptTimeval(b.fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout))
}

func (b *blocking) Close() error { return unix.Close(b.fd) }

func (b *blocking) Read(p []byte) (int, error) {
	var flags uintptr
	if b.polling {
		flags, b.polling = unix.MSG_DONTWAIT, false
	}
	for {
		switch n, _, errno := unix.Syscall6(unix.SYS_RECVFROM, uintptr(b.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0); {
		case errno == unix.EINTR:
		case errno == unix.EAGAIN && flags != 0:
			return 0, errNothingYet
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			return int(n), nil
		}
	}
}

var errNothingYet = errors.New("no PDU has come")

// Poll is Next on a queue that blocks, but returns no command rather than wait for a PDU to begin.
func (q *Queue) Poll() (*Command, error) {
	for {
		q.Conn.(*blocking).polling = true
		switch c, err := q.step(); {
		case errors.Is(err, errNothingYet):
			return nil, nil
		case c != nil || err != nil:
			return c, err
		}
	}
}

func (b *blocking) send(parts [][]byte) error {
	for len(parts) > 0 {
		n, err := unix.Writev(b.fd, parts)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		for n = max(n, 0); len(parts) > 0 && n >= len(parts[0]); parts = parts[1:] {
			n -= len(parts[0])
		}
		if len(parts) > 0 {
			parts[0] = parts[0][n:]
		}
	}
	return nil
}
