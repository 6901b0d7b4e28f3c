package firmware

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

const (
	vlanID = 7
	// switchQueue is how many frames wait for one cable. Any more are dropped.
	switchQueue = 4096

	// Offsets in an Ethernet frame without a tag, and with an IP header without options.
	typeAt, ipAt, udpAt, payloadAt = 12, 14, 34, 42
)

// A vlanSwitch joins two of the machine's ports to one of QEMU's user networks, which knows no
// tags. Towards the machine it passes only frames tagged with vlanID. It is a time server too.
type vlanSwitch struct {
	ports  [2]cable
	uplink cable
	// ahead is how far the time that it tells is from the real one. At 0 it tells none.
	ahead atomic.Int64
}

// A cable is a socket to one of QEMU's stream netdevs, on which each frame follows its length.
type cable struct {
	path     string
	queue    chan []byte
	received atomic.Int64 // bytes
}

func newVLANSwitch(t *testing.T) *vlanSwitch {
	s := &vlanSwitch{}
	tag := []byte{0x81, 0x00, 0, vlanID}
	down := func(frame []byte) {
		for i := range s.ports {
			s.ports[i].send(slices.Concat(frame[:typeAt], tag, frame[typeAt:]))
		}
	}
	up := func(frame []byte) {
		if !bytes.HasPrefix(frame[typeAt:], tag) {
			return
		}
		frame = slices.Delete(frame, typeAt, typeAt+len(tag))
		if answer := s.tellTime(frame); answer != nil {
			down(answer)
		} else {
			s.uplink.send(frame)
		}
	}
	for _, c := range []*cable{&s.ports[0], &s.ports[1], &s.uplink} {
		c.queue, c.path = make(chan []byte, switchQueue), filepath.Join(t.TempDir(), "s")
	}
	s.ports[0].serve(t, up)
	s.ports[1].serve(t, up)
	s.uplink.serve(t, down)
	return s
}

// arguments give the machine the ports enp0s16 and enp0s17, and the user network these options.
func (s *vlanSwitch) arguments(network string) []string {
	stream := func(id string, c *cable) string {
		return fmt.Sprintf("stream,id=%s,server=off,addr.type=unix,addr.path=%s", id, c.path)
	}
	return []string{
		"-netdev", stream("port0", &s.ports[0]), "-device", "virtio-net-pci,netdev=port0,addr=0x10,romfile=",
		"-netdev", stream("port1", &s.ports[1]), "-device", "virtio-net-pci,netdev=port1,addr=0x11,romfile=",
		"-netdev", stream("uplink", &s.uplink), "-netdev", "hubport,id=near,hubid=0,netdev=uplink",
		"-netdev", "user,id=hosts,restrict=on,ipv6=off," + network, "-netdev", "hubport,id=far,hubid=0,netdev=hosts",
	}
}

func (c *cable) send(frame []byte) {
	select {
	case c.queue <- append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...):
	default:
	}
}

// serve takes one QEMU after another.
func (c *cable) serve(t *testing.T, receive func(frame []byte)) {
	listener, err := net.Listen("unix", c.path)
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			c.carry(conn, receive)
		}
	}()
}

func (c *cable) carry(conn net.Conn, receive func(frame []byte)) {
	defer conn.Close()
	ended := make(chan struct{})
	defer close(ended)
	go func() {
		for {
			select {
			case frame := <-c.queue:
				_, _ = conn.Write(frame)
			case <-ended:
				return
			}
		}
	}()
	for length := uint32(0); binary.Read(conn, binary.BigEndian, &length) == nil; {
		frame := make([]byte, length)
		if _, err := io.ReadFull(conn, frame); err == nil && length >= ipAt {
			c.received.Add(int64(length))
			receive(frame)
		}
	}
}

// tellTime turns a request for NTP into its answer, and returns nil for any other frame.
func (s *vlanSwitch) tellTime(frame []byte) []byte {
	const ipv4, udp, ntpPort, ntpSize, secondsTo1970 = 0x800, 17, 123, 48, 2208988800
	ahead := time.Duration(s.ahead.Load())
	if ahead == 0 || len(frame) != payloadAt+ntpSize || binary.BigEndian.Uint16(frame[typeAt:]) != ipv4 ||
		frame[ipAt+9] != udp || binary.BigEndian.Uint16(frame[udpAt+2:]) != ntpPort {
		return nil
	}
	for at, size := range map[int]int{0: 6, ipAt + 12: 4, udpAt: 2} { // sender and receiver change places
		copy(frame[at:], slices.Concat(frame[at+size:][:size], frame[at:][:size]))
	}
	clear(frame[udpAt+6:][:2]) // no checksum
	message := frame[payloadAt:]
	message[0], message[1] = 0x24, 1 // version 4, from a server of the first stratum
	now := binary.BigEndian.AppendUint64(nil, uint64(time.Now().Add(ahead).Unix()+secondsTo1970)<<32)
	copy(message[16:], slices.Concat(now, message[40:], now, now))
	return frame
}
