package nvme

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// Statuses are spelt out as the standard has them, so that a mistake in ours cannot excuse itself.

func TestDataComesBackHoweverItTravels(t *testing.T) {
	for _, o := range []nvmehost.Options{{}, {Digests: true}, {NoFlowControl: true}, {Digests: true, Alignment: 31, NoFlowControl: true}} {
		t.Run(fmt.Sprintf("%+v", o), func(t *testing.T) {
			r := start(t)
			c, source := r.connect(o, 2), r.data(block.MaxTransfer+4096)
			for n, size := range []int{512, 8192, 8192 + 512, 1<<20 + 512, block.MaxTransfer} {
				data, back, offset := source[n*512:][:size], make([]byte, size), int64(n)*3*512
				r.expect(c.Queues[0], r.Write(data, offset), 0)
				r.expectVolume(offset, data)
				if r.expect(c.Queues[1], r.Read(back, offset), 0); !bytes.Equal(back, data) {
					t.Fatalf("%d bytes came back changed", size)
				}
			}
		})
	}
}

func ranges(r *rig, pairs ...uint64) *nvmehost.Command {
	c := &nvmehost.Command{Words: [16]uint32{0: 9, 1: r.Namespace, 10: uint32(len(pairs)/2 - 1), 11: 4}, Out: make([]byte, 4096)}
	for i := 0; i < len(pairs); i += 2 {
		le.PutUint64(c.Out[8*i+8:], pairs[i])
		le.PutUint32(c.Out[8*i+4:], uint32(pairs[i+1]))
	}
	return c
}

func TestZeroesAndDeallocation(t *testing.T) {
	r := start(t)
	q, want := r.queue(), r.data(64<<10)
	r.expect(q, r.Write(want, 0), 0)
	r.expect(q, ranges(r, 0, 128, volumeSize/512, 1), 0x080)
	r.expect(q, ranges(r, 1<<63, 1<<31), 0x080)
	r.expectVolume(0, want)
	r.expect(q, ranges(r, 3, 20, 100, 0, 64, 8), 0)
	r.expect(q, r.IO(8, 90*512, 1024), 0)
	for _, sectors := range [][2]int{{3, 23}, {64, 72}, {90, 92}} {
		clear(want[sectors[0]*512 : sectors[1]*512])
	}
	r.expectVolume(0, want)
}

func TestRefusals(t *testing.T) {
	var failure atomic.Pointer[error]
	failure.Store(new(error))
	r := start(t, func(r *rig) { r.volume.Intercept = func(string) error { return *failure.Load() } })
	q, sector := r.queue(), r.data(512)
	other, short := r.Target, r.IO(1, 0, 1024)
	other.Namespace, short.Out = 1<<16+1, sector
	r.expect(q, r.IO(0x7e, 0, 512), 0x001)
	r.expect(q, other.Write(sector, 0), 0x00b)
	r.expect(q, r.Write(sector, volumeSize), 0x080)
	r.expect(q, r.Read(make([]byte, block.MaxTransfer+512), 0), 0x002)
	r.expect(q, short, 0x00f)
	r.expectVolume(0, make([]byte, 1024))
	for err, want := range map[error]uint16{block.ErrFull: 0x4081, block.ErrBusy: 0x082, block.ErrReadOnly: 0x4020, errors.New("rot"): 0x4280} {
		failure.Store(&err)
		if c := r.expect(q, r.Write(sector, 0), want&0x7ff); c.Status != want {
			t.Errorf("%v has status %#x", err, c.Status)
		}
	}
	failure.Store(new(errors.New("rot")))
	r.expect(q, r.Read(sector, 0), 0x281)
	failure.Store(new(error))
	r.volume.Change(func(i *block.Info) { i.ReadOnly = true })
	r.expect(q, r.IO(8, 0, 512), 0x020)
	r.expect(q, r.Read(sector, 0), 0)
}

func fusedPair(r *rig, old, next []byte) (first, second *nvmehost.Command) {
	first, second = r.IO(5|1<<8, 512, len(old)), r.IO(1|2<<8, 512, len(next))
	first.Out, second.Out = old, next
	return first, second
}

func swap(r *rig, q *nvmehost.Queue, old, next []byte) [2]uint16 {
	first, second := fusedPair(r, old, next)
	r.ok(errors.Join(q.Submit(first), q.Do(second)))
	return [2]uint16{first.Code(), second.Code()}
}

func TestCompareAndWriteCountsExactly(t *testing.T) {
	const rounds = 100
	r := start(t)
	queues := r.connect(nvmehost.Options{}, 4).Queues
	queues[0].InCapsule = 0
	var hosts sync.WaitGroup
	for _, q := range queues {
		hosts.Go(func() {
			for won, old := 0, make([]byte, 512); won < rounds; {
				r.expect(q, r.Read(old, 512), 0)
				next := slices.Clone(old)
				le.PutUint32(next, le.Uint32(old)+1)
				if got := swap(r, q, old, next); got == [2]uint16{} {
					won++
				} else if got != [2]uint16{0x285, 0x009} {
					t.Errorf("the statuses are %#x", got)
					return
				}
			}
		})
	}
	hosts.Wait()
	r.expectVolume(512, append(le.AppendUint32(nil, 4*rounds), make([]byte, 508)...))
}

func TestHalfAPairDoesNothing(t *testing.T) {
	r := start(t)
	q, zeros, data := r.queue(), make([]byte, 8192), r.data(8192)
	first, second := fusedPair(r, zeros[:512], data[:512])
	r.expect(q, second, 0x00a)
	r.ok(q.Submit(first))
	if r.expect(q, r.Read(make([]byte, 512), 0), 0); first.Code() != 0x00a {
		t.Errorf("a first half alone has status %#x", first.Code())
	}
	for _, sizes := range [][2]int{{512, 1024}, {8192, 8192}} {
		if got := swap(r, q, zeros[:sizes[0]], data[:sizes[1]]); got != [2]uint16{2, 2} {
			t.Errorf("halves of %d bytes have statuses %#x", sizes, got)
		}
	}
	r.expectVolume(512, zeros)
}

// Every command is sent before any R2T is answered, so the data that would free a buffer is
// behind a hundred commands that need one.
func TestAFullQueueOfWritesOnTheSmallestPool(t *testing.T) {
	r := start(t)
	q, source := r.queue(), r.data(2<<20)
	data := func(n int) []byte { return source[n*512:][:[]int{1 << 20, 8192}[n%2]] }
	for n := range queueDepth {
		r.ok(q.Submit(r.Write(data(n), int64(n)<<20)))
	}
	for range queueDepth {
		if c, err := q.Next(); err != nil || c.Status != 0 {
			t.Fatal(c, err)
		}
	}
	for n := range queueDepth {
		r.expectVolume(int64(n)<<20, data(n))
	}
}

func TestAWriteDoesNotOutliveItsAttachment(t *testing.T) {
	r := start(t)
	q, write := r.queue(), r.Write(r.data(64<<10), 0)
	r.ok(q.Submit(write))
	r2t, err := q.ReadHeader()
	r.ok(err)
	r.change(func(units map[uint16]block.Device) { delete(units, 1) })
	r.ok(q.Send(q.Frame(append([]byte{nvmehost.DataOut, 4, 0, 0, 0, 0, 0, 0}, r2t[8:]...), write.Out)))
	if _, err := q.Next(); err != nil || write.Code() != 0x00b {
		t.Errorf("the write has status %#x, %v", write.Code(), err)
	}
	r.expectVolume(0, make([]byte, 64<<10))
}

func TestAStaleWriteDoesNotLandOnItsSuccessor(t *testing.T) {
	t.Run("the connection is lost", func(t *testing.T) {
		staleWrite(t, func(_ *rig, lost *nvmehost.Controller, h *host) {
			lost.Queues[0].Close()
			for h.drained.Load() == nil {
				time.Sleep(time.Millisecond)
			}
		})
	})
	t.Run("the controller is reset", func(t *testing.T) {
		staleWrite(t, func(r *rig, lost *nvmehost.Controller, h *host) {
			disable := nvmehost.Enable()
			disable.Words[12] &^= configurationEnable
			if r.expect(lost.Admin, disable, 0); h.drained.Load() == nil {
				r.Error("the reset was answered before later writes were held back")
			}
		})
	})
}

// staleWrite has a write stick in the volume while its host gives it up, and sends another in its place.
func staleWrite(t *testing.T, giveUp func(*rig, *nvmehost.Controller, *host)) {
	var calls atomic.Int32
	entered, release := make(chan struct{}), make(chan struct{})
	r := start(t, func(r *rig) {
		r.volume.Intercept = func(string) error {
			if calls.Add(1) == 1 {
				close(entered)
				<-release
			}
			return nil
		}
	})
	lost, other, data := r.connect(nvmehost.Options{}, 1), r.queue(), r.data(8192)
	r.ok(lost.Queues[0].Submit(r.Write(data[:4096], 0)))
	<-entered
	r.server.mu.Lock()
	h := r.server.hosts[testHost]
	r.server.mu.Unlock()
	giveUp(r, lost, h)
	r.ok(other.Submit(r.Write(data[4096:], 0)))
	for range 20 { // reads go on, and give the write every chance to overtake
		r.expect(other, r.Read(make([]byte, 512), 0), 0)
	}
	close(release)
	for h.drained.Load() != nil {
		time.Sleep(time.Millisecond)
	}
	for back := make([]byte, 4096); !bytes.Equal(back, data[4096:]); {
		r.expect(other, r.Read(back, 0), 0)
		if calls.Load() > 10000 {
			t.Fatal("the stale write has won")
		}
	}
}

func TestWhatALimitCannotHoldIsRefusedAsThePathsFault(t *testing.T) {
	r := start(t)
	r.volume.Set(block.Limits{Bandwidth: 1})
	q := r.queue()
	r.expect(q, r.Read(make([]byte, 4096), 0), 0)
	if c := r.expect(q, r.Write(r.data(512), 0), 0x300); c.Status != 0x300 {
		t.Errorf("the status is %#x", c.Status)
	}
}

func TestAWriteThatWasReadDoesNotOutliveItsController(t *testing.T) {
	r := start(t)
	memory := r.server.allowance
	pool, reserve := memory.Pool.Get(int(memory.Pool.Limit())), memory.Reserve.Get(int(memory.Reserve.Limit()))
	lost, data := r.connect(nvmehost.Options{}, 1), r.data(1024)
	q := lost.Queues[0]
	r.ok(q.Send(slices.Concat(q.Encapsulate(r.Write(data[:512], 4096)), q.Encapsulate(r.Write(data[:512], 0)))))
	r.expect(r.queue(), r.IO(0, 0, 512), 0) // meanwhile the receiver comes to wait for the reserve
	lost.Admin.Close()
	if _, err := q.Next(); err == nil {
		t.Error("a command was answered")
	}
	pool.Release()
	r.expect(r.queue(), r.Write(data[512:], 0), 0)
	reserve.Release()
	r.ok(r.server.Close())
	r.expectVolume(0, data[512:])
}

func TestAWriteWhoseCommitFailsIsAnError(t *testing.T) {
	r := start(t, func(r *rig) { r.volume.Commit = &blocktest.Commit{Closed: make(chan struct{}), Err: block.ErrReadOnly} })
	close(r.volume.Commit.Closed)
	r.expect(r.queue(), r.Write(r.data(4096), 0), 0x020)
}
