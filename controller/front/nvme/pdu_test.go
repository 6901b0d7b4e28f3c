package nvme

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/nvmehost"
)

func joined(pdu net.Buffers) []byte { return slices.Concat(pdu...) }

func altered(pdu net.Buffers, at int, value byte) []byte {
	b := joined(pdu)
	b[(at+len(b))%len(b)] = value
	return b
}

// dataOut answers the first R2T of the first command after Connect.
func dataOut(q *nvmehost.Queue, offset int, data []byte) []byte {
	h := transferHeader(nvmehost.DataOut, 2, 1, offset, len(data))
	return joined(q.Frame(h[:], data))
}

func TestBadPDUsAreTerminatedWithTheirReason(t *testing.T) {
	r := start(t)
	data := r.data(64 << 10)
	read := func(q *nvmehost.Queue) net.Buffers { return q.Encapsulate(r.Read(make([]byte, 512), 0)) }
	write := func(q *nvmehost.Queue) []byte { return joined(q.Encapsulate(r.Write(data, 0))) }
	for name, c := range map[string]struct {
		digests bool
		reason  nvmehost.TerminatedError
		stream  func(*nvmehost.Queue) []byte
	}{
		"type":          {false, 1, func(q *nvmehost.Queue) []byte { return altered(read(q), 0, 5) }},
		"flags":         {false, 1, func(q *nvmehost.Queue) []byte { return altered(read(q), 1, 1) }},
		"header length": {false, 1, func(q *nvmehost.Queue) []byte { return altered(read(q), 2, 200) }},
		"too short":     {false, 1, func(q *nvmehost.Queue) []byte { return altered(read(q), 4, 8) }},
		"offset":        {false, 1, func(q *nvmehost.Queue) []byte { return altered(read(q), 5, 1) }},
		"huge":          {false, 5, func(q *nvmehost.Queue) []byte { return altered(q.Encapsulate(r.Write(data[:512], 0)), 7, 0xff) }},
		"header digest": {true, 3, func(q *nvmehost.Queue) []byte { return altered(read(q), 50, 1) }},
		"twice":         {false, 2, func(q *nvmehost.Queue) []byte { return joined(q.Frame(make([]byte, 128), nil)) }},
		"unasked":       {false, 1, func(q *nvmehost.Queue) []byte { return dataOut(q, 0, data) }},
		"gap":           {false, 4, func(q *nvmehost.Queue) []byte { return append(write(q), dataOut(q, 512, data[:512])...) }},
		"surplus":       {false, 4, func(q *nvmehost.Queue) []byte { return append(write(q), dataOut(q, 0, r.data(128<<10))...) }},
		"overflow":      {false, 2, func(q *nvmehost.Queue) []byte { return bytes.Repeat(write(q), queueDepth+1) }},
		"capsule": {false, 5, func(q *nvmehost.Queue) []byte {
			q.InCapsule = len(data)
			return write(q)
		}},
	} {
		q := r.connect(nvmehost.Options{Digests: c.digests}, 1).Queues[0]
		_, err := q.Write(c.stream(q))
		for err == nil {
			_, err = q.ReadHeader() // R2Ts
		}
		if !errors.Is(err, c.reason) {
			t.Errorf("%s: %v, want reason %d", name, err, c.reason)
		}
		if _, err := io.Copy(io.Discard, q); err != nil {
			t.Errorf("%s: the connection did not close: %v", name, err)
		}
	}
	r.expectVolume(0, make([]byte, len(data)))
}

func TestDamagedDataIsNotWrittenAndMayBeSentAgain(t *testing.T) {
	r := start(t)
	q, write := r.connect(nvmehost.Options{Digests: true}, 1).Queues[0], r.Write(r.data(4096), 0)
	_, err := q.Write(altered(q.Encapsulate(write), -100, 0xff))
	r.ok(err)
	if _, err := q.Next(); err != nil || write.Status != 0x022 {
		t.Fatalf("status %#x, %v", write.Status, err)
	}
	r.expectVolume(0, make([]byte, 4096))
	r.expect(q, write, 0)
}

func TestAHostThatOwesDataIsDropped(t *testing.T) {
	r := start(t, func(r *rig) { r.server.timeouts.stall = 100 * time.Millisecond })
	q := r.queue()
	r.ok(q.Submit(r.Write(r.data(1<<20), 0)))
	if _, err := io.Copy(io.Discard, q); err != nil {
		t.Error(err)
	}
}

// FuzzQueues feeds one input to a new connection, and the other to an I/O queue. The server must be
// done with both once they are closed, and must hold nothing.
func FuzzQueues(f *testing.F) {
	r := start(f, func(r *rig) { r.server.config.Log, r.server.timeouts.linger = slog.New(slog.DiscardHandler), 0 }, guardSecondHost)
	var q nvmehost.Queue
	stream := func(commands ...*nvmehost.Command) (b []byte) {
		for _, c := range commands {
			b = append(b, joined(q.Encapsulate(c))...)
		}
		return b
	}
	sector := r.data(512)
	r2t := slices.Concat(stream(r.Read(make([]byte, 1<<20), 0), r.Write(sector, 0)), dataOut(&q, 0, sector))
	q.InCapsule = 8192
	hello := slices.Concat(joined(q.Frame(make([]byte, 128), nil)), stream(r.ConnectCommand(0, 0xffff, nvmehost.Options{}), nvmehost.Enable()))
	f.Add(slices.Concat(hello, stream(nvmehost.Identify(0, 1), nvmehost.GetLog(4, 0, 4096), nvmehost.SetFeature(7, 3))), r2t)
	guarded, negotiate := r.Target, nvmehost.AuthSend((&nvmehost.Prover{Hashes: []byte{1}, Groups: []byte{0}}).Negotiate())
	guarded.Host = secondHost
	applying := stream(guarded.ConnectCommand(0, 0xffff, nvmehost.Options{}), negotiate, nvmehost.AuthReceive(4096), nvmehost.Enable())
	f.Add(slices.Concat(hello[:initSize], applying), stream(negotiate, nvmehost.AuthReceive(64)))
	f.Add(hello[:200], stream(fusedPair(r, sector, sector)))
	f.Add([]byte{}, stream(ranges(r, 1, 2), r.IO(8, 0, 512), r.IO(0, 0, 512)))
	f.Fuzz(func(t *testing.T, first, commands []byte) {
		pipe := func() net.Conn {
			ours, theirs := net.Pipe()
			r.server.Take(theirs)
			return ours
		}
		join := func(queue, controller uint16) (*nvmehost.Queue, uint16) {
			q, err := nvmehost.Initialise(pipe(), nvmehost.Options{})
			connect := r.ConnectCommand(queue, controller, nvmehost.Options{})
			if err != nil || q.Must(connect) != nil || queue == 0 && q.Must(nvmehost.Enable()) != nil {
				t.Fatal("no connection", err)
			}
			return q, uint16(connect.Result)
		}
		admin, id := join(0, 0xffff)
		work, _ := join(1, id)
		for conn, input := range map[net.Conn][]byte{pipe(): first, work: commands} {
			go func() { _, _ = io.Copy(io.Discard, conn) }()
			_, _ = conn.Write(input) // the server may hang up first
			conn.Close()
		}
		admin.Close()
		r.server.Wait()
		checkNothingIsHeld(t, r.server)
	})
}
