// Package wire is a long network link on one machine: two network namespaces of this program's own,
// joined by a wire with a set rate and delay.
package wire

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxPacket holds the 64 KiB that TCP hands to a card with segmentation offload, and their headers.
	maxPacket = 65 << 10
	// maxInFlight is far more than TCP's windows. Packets beyond it are lost.
	maxInFlight = 64 << 20
	// idleLook is how soon an idle wire notices that it has been cut.
	idleLook = 100 * time.Millisecond
)

// A Wire carries packets between two devices, at a fixed rate and with a delay each way. It does
// the work of netem, which not every kernel has.
type Wire struct {
	BytesPerSecond float64
	Congestion     string       // the control that TCP uses over it
	Window         int64        // the most that TCP may buffer at each end; 0 is the kernel's default
	Delay          atomic.Int64 // a time.Duration
	cut            atomic.Bool
}

// A lane is one direction of a wire: the packets that are on their way, oldest first.
type lane struct {
	packets []packet
	bytes   int
	busy    time.Time // until the last packet has left the sender
	spare   [][]byte
}

type packet struct {
	data []byte
	due  time.Time
}

// carry serves one direction until the wire is cut. It waits in the kernel, since Go's timers
// can be a millisecond late.
func (w *Wire) carry(from, to int) error {
	var l lane
	incoming := make([]byte, maxPacket)
	for !w.cut.Load() {
		wait, err := l.deliver(to)
		if err != nil {
			return err
		}
		n, err := unix.Read(from, incoming)
		if errors.Is(err, unix.EAGAIN) {
			limit := unix.NsecToTimespec(int64(wait))
			_, err = unix.Ppoll([]unix.PollFd{{Fd: int32(from), Events: unix.POLLIN}}, &limit, nil)
		} else if err == nil && l.bytes < maxInFlight {
			l.accept(incoming[:n], w, time.Now())
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("reading a packet", err)
		}
	}
	return nil
}

func (l *lane) accept(data []byte, w *Wire, now time.Time) {
	if l.busy.Before(now) {
		l.busy = now
	}
	l.busy = l.busy.Add(time.Duration(float64(len(data)) / w.BytesPerSecond * float64(time.Second)))
	var buffer []byte
	if last := len(l.spare) - 1; last >= 0 {
		buffer, l.spare = l.spare[last], l.spare[:last]
	}
	l.packets = append(l.packets, packet{append(buffer[:0], data...), l.busy.Add(time.Duration(w.Delay.Load()))})
	l.bytes += len(data)
}

// deliver hands over the packets that have arrived, and says how long it is until the next.
func (l *lane) deliver(to int) (time.Duration, error) {
	for len(l.packets) > 0 {
		next := l.packets[0]
		if wait := time.Until(next.due); wait > 0 {
			return wait, nil
		}
		if _, err := unix.Write(to, next.data); err != nil {
			return 0, os.NewSyscallError("delivering a packet", err)
		}
		l.packets, l.bytes, l.spare = l.packets[1:], l.bytes-len(next.data), append(l.spare, next.data)
	}
	return idleLook, nil
}
