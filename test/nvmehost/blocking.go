package nvmehost

import (
	"errors"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// blocking waits in the kernel, as a client in C does, and not in Go's poller, whose wake-ups
// would be taken for the server's latency.
type blocking struct {
	net.Conn
	fd int
}

// Block makes the queue wait in that way, for so long at most.
func (q *Queue) Block(limit time.Duration) error {
	raw, err := q.Conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return err
	}
	b, timeout := blocking{Conn: q.Conn}, unix.NsecToTimeval(int64(limit))
	if controlErr := raw.Control(func(fd uintptr) { b.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); controlErr != nil || err != nil {
		return errors.Join(controlErr, err)
	}
	q.Conn = b
	return errors.Join(b.Conn.Close(), unix.SetNonblock(b.fd, false),
		unix.SetsockoptTimeval(b.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout), unix.SetsockoptTimeval(b.fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout))
}

func (b blocking) Close() error { return unix.Close(b.fd) }

func (b blocking) Read(p []byte) (int, error) {
	for {
		if n, err := unix.Read(b.fd, p); n == 0 && err == nil {
			return 0, io.EOF
		} else if !errors.Is(err, unix.EINTR) {
			return max(n, 0), err
		}
	}
}

func (b blocking) send(parts [][]byte) error {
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
