package buffer

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestABudgetIsNeverExceededOrLost(t *testing.T) {
	const limit = 10
	var b budget
	var held atomic.Int64
	var borrowers sync.WaitGroup
	b.free.Store(limit)
	for seed := range uint64(8) {
		borrowers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 2000 {
				ctx, cancel := context.WithTimeout(t.Context(), []time.Duration{10 * time.Microsecond, time.Hour}[random.IntN(2)])
				if size := 1 + random.Int64N(limit); b.acquire(ctx, size) {
					if held.Add(size) > limit {
						t.Error("more is lent than there is")
					}
					runtime.Gosched()
					held.Add(-size)
					b.release(size)
				}
				cancel()
			}
		})
	}
	if borrowers.Wait(); !b.tryAcquire(limit) {
		t.Errorf("%d are free at the end, and %d claims wait", b.free.Load(), b.waiting.Load())
	}
}

func TestASmallClaimDoesNotPassALargeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b budget
		b.free.Store(1)
		ctx, giveUp := context.WithCancel(t.Context())
		go b.acquire(ctx, 2)
		if synctest.Wait(); b.tryAcquire(1) {
			t.Error("it has passed")
		}
		time.AfterFunc(time.Second, giveUp)
		b.acquire(t.Context(), 1) // the large one's leaving must let it in
	})
}
