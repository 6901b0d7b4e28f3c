// Package keyload makes gets and sets in memcached's protocol, times them and checks every reply.
// ReadBare is what they are set beside: reads straight from a file.
package keyload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	Connections = 32
	// ValueStarts is at how many places in one text the values of a keyspace begin.
	ValueStarts = 256 << 10
)

// A Keyspace is numbered keys, each with a value of real data that follows from its number.
type Keyspace struct {
	Count, Size int
	Text        []byte
}

func NewKeyspace(count, size int) (*Keyspace, error) {
	stream, err := realdata.New(load.Files)
	if err != nil {
		return nil, err
	}
	k := &Keyspace{count, size, make([]byte, ValueStarts+size)}
	stream.Fill(k.Text, 0)
	return k, nil
}

func (k *Keyspace) value(key int) []byte { return k.Text[key*61%ValueStarts:][:k.Size] }

func (k *Keyspace) appendKey(line []byte, verb string, key int) []byte {
	return strconv.AppendInt(append(append(line, verb...), " key:"...), int64(key), 10)
}

func (k *Keyspace) appendLength(line []byte, flags string) []byte {
	return append(strconv.AppendInt(append(line, flags...), int64(k.Size), 10), "\r\n"...)
}

// A Load is memcached's text protocol from one thread, with one request in flight on each
// connection. It costs a write, a read and a share of an epoll_wait for each, and checks every byte.
type Load struct {
	*Keyspace
	Sets bool
	// Batch is how many sets, or keys to get, go in one request.
	Batch int
	// Next returns a key, or false at the end.
	Next func(elapsed time.Duration) (int, bool)

	start  time.Time
	line   []byte
	result Sample
}

type Sample struct {
	stats.Sample
	Misses    int
	ClientCPU time.Duration
	// DriveBytes is what the server read from below the page cache.
	DriveBytes int64
}

type connection struct {
	fd    int
	keys  []int
	sent  time.Duration
	reply []byte
	// So many keys, and bytes of the reply, have been checked.
	answered, checked int
}

func (l *Load) Run(ctx context.Context, address string) (Sample, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	poller, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return Sample{}, err
	}
	defer unix.Close(poller)
	connections := make([]connection, Connections)
	for i := range connections {
		fd, err := dialRaw(address)
		if err != nil {
			return Sample{}, err
		}
		defer unix.Close(fd)
		connections[i] = connection{fd: fd, reply: make([]byte, 0, (l.Size+100)*max(1, l.Batch))}
		if err := unix.EpollCtl(poller, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}); err != nil {
			return Sample{}, err
		}
	}
	l.result.Timings = make([]stats.Timing, 0, 1<<19)
	before := threadCPU()
	l.start = time.Now()
	err = l.loop(ctx, poller, connections)
	l.result.Elapsed, l.result.ClientCPU = time.Since(l.start), threadCPU()-before
	return l.result, err
}

func dialRaw(address string) (int, error) {
	at := netip.MustParseAddrPort(address)
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.Connect(fd, &unix.SockaddrInet4{Port: int(at.Port()), Addr: at.Addr().As4()})); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func threadCPU() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // fails only on bad arguments
	return time.Duration(t.Nano())
}

func (l *Load) loop(ctx context.Context, poller int, connections []connection) (err error) {
	const patience = 60_000 // ms
	busy := 0
	for i := 0; i < len(connections) && err == nil; i++ {
		err = l.send(&connections[i], &busy)
	}
	for events := make([]unix.EpollEvent, len(connections)); busy > 0 && err == nil; {
		n, failure := unix.EpollWait(poller, events, patience)
		if errors.Is(failure, unix.EINTR) {
			continue
		} else if n <= 0 || ctx.Err() != nil {
			return errors.Join(errors.New("gave up waiting for the server"), failure, ctx.Err())
		}
		for i := 0; i < n && err == nil; i++ {
			var whole bool
			c := &connections[events[i].Fd]
			if whole, err = l.receive(c); whole && err == nil {
				busy--
				err = l.send(c, &busy)
			}
		}
	}
	return err
}

func (l *Load) send(c *connection, busy *int) error {
	*c = connection{fd: c.fd, keys: c.keys[:0], sent: time.Since(l.start), reply: c.reply[:0]}
	l.line = l.line[:0]
	for range max(1, l.Batch) {
		key, more := l.Next(c.sent)
		if !more {
			break
		}
		switch c.keys = append(c.keys, key); {
		case l.Sets:
			l.line = append(append(l.appendLength(l.appendKey(l.line, "set", key), " 0 0 "), l.value(key)...), "\r\n"...)
		case len(c.keys) == 1:
			l.line = append(l.appendKey(l.line, "get", key), "\r\n"...)
		default:
			l.line = append(l.appendKey(l.line[:len(l.line)-len("\r\n")], "", key), "\r\n"...)
		}
	}
	*busy += min(1, len(c.keys))
	for rest := l.line; len(rest) > 0; {
		n, err := transferRaw(unix.SYS_SENDTO, c.fd, rest)
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	return nil
}

// transferRaw skips Go's scheduler, which has nothing else to run.
func transferRaw(call uintptr, fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	switch {
	case errno == unix.EINTR:
		return 0, nil
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, errors.New("the server hung up")
	}
	return int(n), nil
}

func (l *Load) receive(c *connection) (whole bool, err error) {
	const stored = "STORED\r\n"
	n, err := transferRaw(unix.SYS_RECVFROM, c.fd, c.reply[len(c.reply):cap(c.reply)])
	if c.reply = c.reply[:len(c.reply)+n]; err != nil {
		return false, err
	}
	var right bool
	if l.Sets {
		whole, right = len(c.reply) >= len(c.keys)*len(stored), bytes.Count(c.reply, []byte(stored)) == len(c.keys)
	} else {
		whole, right = l.checkValues(c)
	}
	if whole && !right {
		return true, fmt.Errorf("keys %d got a wrong reply: %.100q", c.keys, c.reply[c.checked:])
	} else if whole {
		timing := stats.Timing{Due: c.sent, Latency: time.Since(l.start) - c.sent}
		for range c.keys {
			l.result.Timings = append(l.result.Timings, timing)
		}
	}
	return whole, nil
}

func (l *Load) checkValues(c *connection) (whole, right bool) {
	for ; c.answered < len(c.keys); c.answered++ {
		key, reply := c.keys[c.answered], c.reply[c.checked:]
		if bytes.IndexByte(reply, '\n') < 0 {
			return false, false
		}
		l.line = l.appendLength(l.appendKey(l.line[:0], "VALUE", key), " 0 ")
		switch rest, hit := bytes.CutPrefix(reply, l.line); {
		case !hit:
			l.result.Misses++
		case len(rest) < l.Size+2:
			return false, false
		case !bytes.Equal(rest[:l.Size], l.value(key)):
			return true, false
		default:
			c.checked += len(l.line) + l.Size + 2
		}
	}
	const end = "END\r\n"
	return len(c.reply)-c.checked >= len(end), string(c.reply[c.checked:]) == end
}

// InOrder is a load of the keys from one up to another, each once.
func (k *Keyspace) InOrder(from, to int, sets bool) Load {
	key := from - 1
	return Load{Keyspace: k, Sets: sets, Next: func(time.Duration) (int, bool) { key++; return key, key < to }}
}

func (k *Keyspace) RandomFor(duration time.Duration) Load {
	return Load{Keyspace: k, Next: func(elapsed time.Duration) (int, bool) { return rand.N(k.Count), elapsed < duration }}
}
