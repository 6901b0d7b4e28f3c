package drive

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

func eachBackend(t *testing.T, test func(*testing.T, Drive)) {
	for _, backend := range []string{"ring", "plain"} {
		t.Run(backend, func(t *testing.T) {
			d, err := Create(filepath.Join(t.TempDir(), "drive"), 64<<20)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = d.Close() })
			if backend == "plain" {
				d.(*file).ring = nil
			}
			test(t, d)
		})
	}
}

func TestMoreRequestsThanTheRingHolds(t *testing.T) {
	eachBackend(t, func(t *testing.T, d Drive) {
		program, err := os.ReadFile(os.Args[0])
		if err != nil {
			t.Fatal(err)
		}
		const size = (ringDepth + 100) * 4096
		written, read := buffer.Aligned(size), buffer.Aligned(size)
		copy(written, bytes.Repeat(program, size/len(program)+1))
		if err := errors.Join(Do(d, WriteDurable, 0, written[:4096]), Do(d, Write, 4096, written[4096:]), Do(d, Flush, 0, nil)); err != nil {
			t.Fatal(err)
		}
		var pending sync.WaitGroup
		for at := 0; at < size; at += 4096 {
			pending.Add(1)
			d.Start(&Request{Verb: Read, Offset: int64(at), Data: read[at : at+4096], Done: func(err error) {
				if err != nil {
					t.Error(err)
				}
				pending.Done()
			}})
		}
		d.Kick()
		pending.Wait()
		if !bytes.Equal(read, written) {
			t.Fatal("read other bytes than were written")
		}
	})
}

func TestShortReadFails(t *testing.T) {
	eachBackend(t, func(t *testing.T, d Drive) {
		if err := os.Truncate(d.Name(), 4096); err != nil {
			t.Fatal(err)
		}
		if err := Do(d, Read, 0, buffer.Aligned(8192)); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestLockedUntilClosed(t *testing.T) {
	eachBackend(t, func(t *testing.T, d Drive) {
		if _, err := Open(d.Name()); !errors.Is(err, ErrBusy) {
			t.Fatalf("second open: %v", err)
		}
		if err := d.Close(); err != nil {
			t.Fatal(err)
		}
		if err := Do(d, Flush, 0, nil); !errors.Is(err, os.ErrClosed) {
			t.Fatalf("flush after close: %v", err)
		}
		again, err := Open(d.Name())
		if err != nil {
			t.Fatal(err)
		}
		_ = again.Close()
	})
}

func TestSteppingAsideLeavesNothingInFlightOnTheThread(t *testing.T) {
	eachBackend(t, func(t *testing.T, d Drive) {
		r := d.(*file).ring
		if r == nil {
			return
		}
		var pending sync.WaitGroup
		for n := range int64(8) {
			pending.Add(1)
			d.Start(&Request{Verb: WriteDurable, Offset: n << 20, Data: buffer.Aligned(4096), Done: func(error) { pending.Done() }})
		}
		if !r.holdsUpTo(r.queued) {
			t.Error("requests that are queued do not count")
		}
		d.Kick()
		begin := time.Now()
		defer StepAside()()
		r.mu.Lock()
		inFlight := ringDepth - len(r.tickets)
		if r.mu.Unlock(); inFlight > 0 && time.Since(begin) < asidePatience {
			t.Error("it gave up early")
		}
		pending.Wait()
	})
}
