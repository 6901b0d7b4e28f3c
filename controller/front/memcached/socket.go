package memcached

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls cannot block, so they skip Go's scheduler, which would hand the processor to another
// thread whenever one took a few microseconds more. They also skip the file layer's checks.

// receive returns zero at the end, and on any error.
func receive(fd uintptr, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// offer returns how much the socket took at once.
func offer(fd uintptr, parts *[3][]byte) (int, error) {
	var vector [len(parts)]unix.Iovec
	for i, part := range parts {
		vector[i].Base = unsafe.SliceData(part)
		vector[i].SetLen(len(part))
	}
	message := unix.Msghdr{Iov: &vector[0]}
	message.SetIovlen(len(vector))
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, nil
	}
	return 0, errno
}
