// Package crew runs background work on many cores, at a pace that leaves hosts their share.
package crew

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// quantum of work is done between pauses. It is about what a host's request can be kept waiting.
	quantum = 500 * time.Microsecond
	// Shorter rests than minRest are saved up, since a sleep cannot be that short.
	minRest, maxRest = 200 * time.Microsecond, 100 * time.Millisecond
)

// Crew is some workers and the rule by which they rest. It may serve several callers at once.
type Crew struct {
	// Size is the most workers that one call of Each has.
	Size int
	// Rest returns how many times as long as it has worked a worker should now rest.
	Rest func() float64
	// Between, if set, is called at each pause. Its error ends the work.
	Between func(context.Context) error

	worked, rested atomic.Int64
}

// Worked sums the time that workers have spent at work, waits for drives included.
func (c *Crew) Worked() time.Duration { return time.Duration(c.worked.Load()) }

// Rested sums the time that they have left to hosts.
func (c *Crew) Rested() time.Duration { return time.Duration(c.rested.Load()) }

// Worker belongs to one goroutine.
type Worker struct {
	// Number is below the crew's size, and differs between the workers of one call of Each.
	Number int

	crew    *Crew
	ctx     context.Context
	resumed time.Time
	owed    time.Duration
}

// Alone returns a worker for the calling goroutine.
func (c *Crew) Alone(ctx context.Context) *Worker {
	return &Worker{crew: c, ctx: ctx, resumed: time.Now()}
}

// Pause goes between small steps of work. It is cheap until a quantum has passed.
func (w *Worker) Pause() error {
	if time.Since(w.resumed) < quantum {
		return nil
	}
	c := w.crew
	w.owed += time.Duration(c.Rest() * float64(w.account()))
	if w.owed >= minRest {
		began := time.Now()
		time.Sleep(min(w.owed, maxRest))
		rested := time.Since(began)
		c.rested.Add(int64(rested))
		w.owed = max(-maxRest, min(0, w.owed-rested))
	}
	err := w.ctx.Err()
	if err == nil && c.Between != nil {
		err = c.Between(w.ctx)
	}
	w.resumed = time.Now()
	return err
}

func (w *Worker) account() time.Duration {
	worked := time.Since(w.resumed)
	w.crew.worked.Add(int64(worked))
	return worked
}

// Each calls do for every number below count, starting them in order, and returns the first error.
// After an error no more are started.
func (c *Crew) Each(ctx context.Context, count int, do func(w *Worker, i int) error) error {
	var next atomic.Int64
	var failure atomic.Pointer[error]
	work := func(number int) {
		w := &Worker{Number: number, crew: c, ctx: ctx, resumed: time.Now()}
		defer w.account()
		for failure.Load() == nil {
			i := int(next.Add(1)) - 1
			if i >= count {
				return
			}
			err := do(w, i)
			if err == nil {
				err = w.Pause()
			}
			if err != nil {
				failure.CompareAndSwap(nil, &err)
			}
		}
	}
	var others sync.WaitGroup
	for number := 1; number < min(c.Size, count); number++ {
		others.Go(func() { work(number) })
	}
	work(0)
	others.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return ctx.Err()
}
