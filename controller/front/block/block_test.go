package block_test

import (
	"bytes"
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/test/realdata"
)

func never() bool { return false }

func TestCopyIsMemmove(t *testing.T) {
	const size = 3 * block.MaxTransfer
	stream, err := realdata.New(realdata.Options{Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	d, scratch, want, got := blocktest.New("volume", size), block.NewScratch(), make([]byte, size), make([]byte, size)
	for seed := range uint64(24) {
		random := rand.New(rand.NewPCG(seed, 0))
		length := random.Int64N(size/512>>(1+seed%3*6)*3/2) * 512
		from, to := random.Int64N((size-length)/512)*512, random.Int64N((size-length)/512-8)*512
		if seed%2 == 0 {
			to += (from - to) & (block.PhysicalSize - 1)
		}
		stream.Fill(want, 0)
		if err := d.Write(want, 0, false); err != nil {
			t.Fatal(err)
		}
		var calls []string
		d.Intercept = func(call string) error { calls = append(calls, call); return nil }
		err := scratch.Copy(block.Range{Device: d, Offset: to, Length: length}, d, from, never)
		d.Intercept = nil
		copy(want[to:to+length], want[from:])
		if err := cmp.Or(err, d.Read(got, 0)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("seed %d: %d bytes from %d to %d came out wrong: %v", seed, length, from, to, err)
		}
		if last := slices.Index(calls, "flush"); slices.Contains(calls, "share") && last != len(calls)-1 {
			t.Fatalf("seed %d: shared blocks were not flushed: %q", seed, calls)
		}
	}
}

func TestMismatchNamesItsByteAndWritesNothing(t *testing.T) {
	const length, at = 64 << 10, 40_000
	d, want, got := blocktest.New("volume", length), make([]byte, length), make([]byte, length)
	want[at] = 1
	if err := block.CompareAndWrite(d, want, want, 0, false); !errors.Is(err, block.MismatchError(at)) {
		t.Errorf("got %v", err)
	}
	if err := d.Read(got, 0); err != nil || got[at] != 0 {
		t.Errorf("the volume was written: %v", err)
	}
}

func TestLimiterHoldsToTheStricterLimit(t *testing.T) {
	for bytes, perSecond := range map[int]int{4096: 1000, 1 << 20: 10} {
		synctest.Test(t, func(t *testing.T) {
			var l block.Limiter
			l.Set(block.Limits{IOPS: 1000, Bandwidth: 10 << 20})
			time.Sleep(time.Hour) // which saves up no more than a burst
			began := time.Now()
			for range 10 * perSecond {
				start, _ := l.Admit(bytes)
				time.Sleep(time.Until(start))
			}
			if took := time.Since(began); took < 9800*time.Millisecond || took > 10*time.Second {
				t.Errorf("ten seconds' worth of %d bytes took %v", bytes, took)
			}
			queued := 0
			for _, ok := l.Admit(bytes); ok; _, ok = l.Admit(bytes) {
				queued++
			}
			if queued != perSecond*int(block.MaxWait/time.Second) {
				t.Errorf("%d commands were let wait", queued)
			}
			l.Set(block.Limits{})
			if start, ok := l.Admit(bytes); !ok || !start.IsZero() {
				t.Error("a limit outlasts its removal")
			}
		})
	}
}
