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

// call does not tell Go's scheduler, which is a good part of what a call costs, unless it has to wait.
func (b *blocking) call(trap uintptr, p []byte, wait bool) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(b.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_DONTWAIT, 0, 0)
	for again := errno == unix.EAGAIN && wait; again; again = errno == unix.EINTR {
		n, _, errno = unix.Syscall6(trap, uintptr(b.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	}
	return int(n), errno
}

func (b *blocking) Read(p []byte) (int, error) {
	wait := !b.polling
	b.polling = false
	switch n, errno := b.call(unix.SYS_RECVFROM, p, wait); {
	case errno == unix.EAGAIN && !wait:
		return 0, errNothingYet
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	default:
		return n, nil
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
	if len(parts) == 1 {
		n, errno := b.call(unix.SYS_SENDTO, parts[0], true)
		if errno != 0 {
			return errno
		} else if parts[0] = parts[0][n:]; len(parts[0]) == 0 {
			return nil
		}
	}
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
