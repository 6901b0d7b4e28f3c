package memcached

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
	"github.com/basalt-storage/basalt/test/realdata"
)

const patience = time.Minute

// A rig is a server on a real store, with a clock that the test can put forward.
type rig struct {
	*Server
	tb      testing.TB
	address string
	power   *simdrive.Power
	ahead   atomic.Int64
}

type rigOptions struct {
	policy   Policy
	durable  bool
	files    bool // for drives, as direct transfer needs
	timeouts *timeouts
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newRig(tb testing.TB, o rigOptions) *rig {
	r := &rig{tb: tb, power: simdrive.NewPower(1)}
	drives := make([]drive.Drive, 4)
	for i := range drives {
		if drives[i] = r.power.NewDrive(fmt.Sprint("drive", i), engine.MinDriveSize); o.files {
			drives[i] = fileDrive(tb)
		}
	}
	must(tb, engine.Format(drives, engine.FormatOptions{Parity: 1}))
	e, err := engine.Open(drives, engine.Options{Memory: engine.MinMemory})
	must(tb, err)
	var id engine.MapID
	must(tb, e.Update(func(t *engine.Txn) error { id = t.CreateMap(1); return nil }))
	contents, err := e.Map(id)
	must(tb, err)
	now := func() time.Time { return time.Now().Add(time.Duration(r.ahead.Load())) }
	store, err := items.Open(items.Config{
		Map: contents, Size: 128 << 20, Durable: o.durable, Budget: &items.Budget{Limit: 64 << 20}, Now: now,
		Generation: func() (uint64, error) { return 1, nil },
	})
	must(tb, err)
	r.Server = NewServer(Config{Store: store, Resources: NewResources(engine.MinMemory), Policy: o.policy, Now: now})
	if o.timeouts != nil {
		r.timeouts = *o.timeouts
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	r.address = listener.Addr().String()
	r.Serve(listener)
	tb.Cleanup(func() {
		r.Close()
		r.checkAllReturned()
		r.config.Resources.Close()
		store.Discard()
		_ = e.Close() // the power may be off
	})
	return r
}

func fileDrive(tb testing.TB) drive.Drive {
	path := filepath.Join(tb.TempDir(), "drive")
	must(tb, os.WriteFile(path, nil, 0o600))
	must(tb, os.Truncate(path, engine.MinDriveSize))
	d, err := drive.Open(path)
	must(tb, err)
	tb.Cleanup(func() { _ = d.Close() })
	return d
}

// allReturned reports whether no connection holds a shared buffer or a conduit.
func (r *rig) allReturned() bool {
	shared := r.config.Resources
	for _, pool := range []*buffer.Pool{shared.spare, shared.requests, shared.records} {
		all := pool.TryGet(int(pool.Limit()))
		if all == nil {
			return false
		}
		all.Release()
	}
	shared.mu.Lock()
	defer shared.mu.Unlock()
	return shared.lent == 0
}

func (r *rig) checkAllReturned() {
	if !r.allReturned() {
		r.tb.Error("a buffer or a conduit was not returned")
	}
}

func (r *rig) eventually(what string, done func() bool) {
	r.tb.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.tb.Fatal("gave up waiting for " + what)
		}
	}
}

func realText(tb testing.TB, length int) string {
	stream, err := realdata.New(realdata.Options{})
	must(tb, err)
	text := make([]byte, length)
	stream.Fill(text, 0)
	return string(text)
}

type client struct {
	*net.TCPConn
	tb testing.TB
	in *bufio.Reader
}

func dial(tb testing.TB, address string) *client {
	tb.Helper()
	socket, err := net.Dial("tcp", address)
	must(tb, err)
	must(tb, socket.SetDeadline(time.Now().Add(3*patience)))
	tb.Cleanup(func() { socket.Close() })
	return &client{socket.(*net.TCPConn), tb, bufio.NewReader(socket)}
}

func (r *rig) dial() *client { return dial(r.tb, r.address) }

func (c *client) send(text string) {
	c.tb.Helper()
	_, err := io.WriteString(c, text)
	must(c.tb, err)
}

func (c *client) read(n int) []byte {
	c.tb.Helper()
	got := make([]byte, n)
	_, err := io.ReadFull(c.in, got)
	must(c.tb, err)
	return got
}

func (c *client) line() string {
	c.tb.Helper()
	line, err := c.in.ReadString('\n')
	must(c.tb, err)
	return strings.TrimSuffix(line, "\r\n")
}

// expect sends a request and checks its reply. It ends both with CRLF.
func (c *client) expect(request, reply string) {
	c.tb.Helper()
	c.send(request + "\r\n")
	for want := range strings.Lines(reply + "\r\n") {
		if got, err := c.in.ReadString('\n'); got != want {
			c.tb.Fatalf("%.80q: got %.80q and %v, want %.80q", request, got, err, want)
		}
	}
}

// expectEnd reads until the server hangs up.
func (c *client) expectEnd() string {
	c.tb.Helper()
	rest, err := io.ReadAll(c.in)
	if os.IsTimeout(err) {
		c.tb.Fatal("the connection stays open")
	}
	return string(rest)
}

func (c *client) stats(group string) map[string]string {
	c.send("stats " + group + "\r\n")
	stats := map[string]string{}
	for line := c.line(); line != "END"; line = c.line() {
		name, value, _ := strings.Cut(strings.TrimPrefix(line, "STAT "), " ")
		stats[name] = value
	}
	return stats
}

func setCommand(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s", key, len(value), value)
}

func valueReply(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\nEND", key, len(value), value)
}

func encodePacket(opcode byte, cas uint64, extras []byte, key, value string) string {
	header := make([]byte, 24)
	header[0], header[1], header[4] = 0x80, opcode, byte(len(extras))
	binary.BigEndian.PutUint16(header[2:], uint16(len(key)))
	binary.BigEndian.PutUint32(header[8:], uint32(len(extras)+len(key)+len(value)))
	binary.BigEndian.PutUint32(header[12:], uint32(len(key))<<8|uint32(opcode))
	binary.BigEndian.PutUint64(header[16:], cas)
	return string(header) + string(extras) + key + value
}

func (c *client) packet() (header, body []byte) {
	c.tb.Helper()
	header = c.read(24)
	return header, c.read(int(binary.BigEndian.Uint32(header[8:])))
}

func (c *client) expectPacket(request string, want status, body string) {
	c.tb.Helper()
	c.send(request)
	if header, got := c.packet(); status(binary.BigEndian.Uint16(header[6:])) != want || string(got) != body {
		c.tb.Fatalf("%.60q: got %x %.60q, want status %#x and %.60q", request, header, got, want, body)
	}
}
