package transport

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket makes its system calls behind the scheduler's back. They never wait, but take long enough
// that it would hand the processor to another thread, and waking that costs more than they do.
type socket struct {
	net.Conn
	raw syscall.RawConn // nil for a connection that is no socket
	// beforeReading is called when what has been read is used up.
	beforeReading func()

	// The arguments and results of the two calls, whose closures are made once.
	into    []byte
	got     int
	failure unix.Errno
	receive func(fd uintptr) bool

	vectors []unix.Iovec
	sent    int
	send    func(fd uintptr)
}

func newSocket(conn net.Conn) *socket {
	s := &socket{Conn: conn, beforeReading: func() {}}
	if c, ok := conn.(syscall.Conn); ok {
		s.raw, _ = c.SyscallConn() // without it, the ordinary calls do
	}
	s.receive = func(fd uintptr) bool {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(s.into))), uintptr(len(s.into)), 0, 0, 0)
		s.got, s.failure = int(n), errno
		return errno != unix.EAGAIN
	}
	s.send = func(fd uintptr) {
		if n, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&s.vectors[0])), uintptr(len(s.vectors))); errno == 0 {
			s.sent = int(n)
		}
	}
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	if s.beforeReading(); s.raw == nil {
		return s.Conn.Read(p)
	}
	s.into = p
	err := s.raw.Read(s.receive)
	switch s.into = nil; {
	case err != nil:
		return 0, err
	case s.failure != 0:
		return 0, os.NewSyscallError("recv", s.failure)
	case s.got == 0:
		return 0, io.EOF
	}
	return s.got, nil
}

// offer takes from unsent what the socket has room for. Any error is left for an ordinary write to meet.
func (s *socket) offer(unsent *net.Buffers) {
	s.vectors, s.sent = s.vectors[:0], 0
	for _, part := range *unsent {
		vector := unix.Iovec{Base: unsafe.SliceData(part)}
		vector.SetLen(len(part))
		s.vectors = append(s.vectors, vector)
	}
	if s.raw == nil || len(s.vectors) == 0 || s.raw.Control(s.send) != nil {
		return
	}
	clear(s.vectors)
	for len(*unsent) > 0 && s.sent >= len((*unsent)[0]) {
		s.sent, *unsent = s.sent-len((*unsent)[0]), (*unsent)[1:]
	}
	if len(*unsent) > 0 {
		(*unsent)[0] = (*unsent)[0][s.sent:]
	}
}
