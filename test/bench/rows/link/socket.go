package link

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

// A socketPeer is a server with no protocol and no storage: it is sent a length, and sends that many bytes.
type socketPeer struct{ net.Listener }

func startSocketPeer() (socketPeer, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return socketPeer{}, err
	}
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			if file, err := blocking(c); err == nil {
				go answerLengths(file)
			}
		}
	}()
	return socketPeer{listener}, nil
}

// blocking takes a connection from Go's poller, which would leave a third of the send buffer idle.
// A blocking writer fills it whenever a request arrives, and is the harder baseline.
func blocking(c net.Conn) (*os.File, error) {
	defer c.Close()
	shared, err := c.(*net.TCPConn).File()
	if err != nil {
		return nil, err
	}
	defer shared.Close()
	fd, err := unix.FcntlInt(shared.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	limit := unix.NsecToTimeval(int64(load.Patience))
	err = errors.Join(unix.SetNonblock(fd, false), unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &limit))
	return os.NewFile(uintptr(fd), "socket"), err
}

func answerLengths(c *os.File) {
	defer c.Close()
	var data []byte
	for length := uint32(0); binary.Read(c, binary.BigEndian, &length) == nil; {
		if len(data) != int(length) {
			data = make([]byte, length)
		}
		if _, err := c.Write(data); err != nil {
			return
		}
	}
}

// runFor fetches from the peer as a workload would read from a volume.
func (p socketPeer) runFor(w load.Workload, duration time.Duration) (stats.Sample, error) {
	dialled, err := net.Dial("tcp", p.Addr().String())
	if err != nil {
		return stats.Sample{}, err
	}
	c, err := blocking(dialled)
	if err != nil {
		return stats.Sample{}, err
	}
	defer c.Close()
	var (
		begin, data = time.Now(), make([]byte, w.Size)
		asked       []time.Duration
		timings     []stats.Timing
	)
	for err == nil {
		if now := time.Since(begin); len(asked) < w.Depth && now < duration {
			asked, err = append(asked, now), binary.Write(c, binary.BigEndian, uint32(w.Size))
			continue
		}
		if len(asked) == 0 {
			break
		}
		_, err = io.ReadFull(c, data)
		timings, asked = append(timings, stats.Timing{Due: asked[0], Latency: time.Since(begin) - asked[0]}), asked[1:]
	}
	return stats.Sample{Timings: timings, Elapsed: time.Since(begin)}, err
}
