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

// offer takes out of parts what the socket accepts at once, and reports whether that was all. An error shows again when the rest is written.
func offer(fd uintptr, parts [][]byte) (all bool) {
	taken, _ := transmit(fd, parts)
	for i, part := range parts {
		if taken < len(part) {
			parts[i] = part[taken:]
			return false
		}
		parts[i], taken = nil, taken-len(part)
	}
	return true
}

// transmit returns how much the socket took at once.
func transmit(fd uintptr, parts [][]byte) (int, error) {
	var memory [2*maxLookaheadKeys + 3]unix.Iovec
	vector := memory[:0]
	for _, part := range parts {
		if len(part) > 0 && len(vector) < cap(vector) {
			vector = append(vector, unix.Iovec{Base: &part[0]})
			vector[len(vector)-1].SetLen(len(part))
		}
	}
	if len(vector) == 0 {
		return 0, nil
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
