// Package load makes block I/O, as a host would: it runs a Workload on a Volume over iSCSI or NVMe/TCP,
// times each command, and checks what is read. It knows nothing of the server at the other end.
//
// The iSCSI client is libiscsi, which needs cgo and the build tag libiscsi.
package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// Patience is how long a target may answer nothing.
const Patience = time.Minute

// A queue is a session with a number of slots, each a buffer for one command.
type queue interface {
	buffer(slot int) []byte
	submit(slot int, write bool, offset int64) error
	// await may return no slots, and may do so early.
	await(limit time.Duration) (finished []int, err error)
	close()
}

type connector func(at harness.Disk, depth, size int) (queue, error)

// A load is a run in progress.
type load struct {
	Workload
	volume   *Volume
	source   *source
	queue    queue
	tour     *tour
	dice     *rand.Rand
	begin    time.Time
	nextDue  time.Duration
	commands []command // by slot
	free     []int
	started  int
	timings  []stats.Timing
}

type command struct {
	offset int64
	write  bool
	due    time.Duration
}

// Drive issues commands for as long as more says so, and then waits for the last.
func (v *Volume) Drive(ctx context.Context, w Workload, more func(started int, elapsed time.Duration) bool) (_ stats.Sample, err error) {
	l := load{Workload: w, volume: v, tour: v.tour(route{w.Size, w.Random}), commands: make([]command, w.Depth)}
	l.dice = rand.New(rand.NewPCG(2, uint64(l.tour.visited)))
	for slot := range w.Depth {
		l.free, l.commands[slot].offset = append(l.free, slot), -1
	}
	if l.source, err = v.source(w.Data); err != nil {
		return stats.Sample{}, err
	}
	if l.queue, err = v.connect(w); err != nil {
		return stats.Sample{}, err
	}
	defer l.queue.close()
	for l.begin = time.Now(); err == nil; err = ctx.Err() {
		wait, ended, err := l.issue(more)
		if ended && len(l.timings) == l.started {
			return stats.Sample{Timings: l.timings, Elapsed: time.Since(l.begin)}, nil
		}
		if err == nil {
			err = l.finish(wait)
		}
		if err != nil {
			return stats.Sample{}, err
		}
	}
	return stats.Sample{}, err
}

// issue starts the commands that are due, and says how long it is until the next.
func (l *load) issue(more func(int, time.Duration) bool) (wait time.Duration, ended bool, err error) {
	for len(l.free) > 0 && err == nil {
		now := time.Since(l.begin)
		if l.Rate == 0 {
			l.nextDue = now
		}
		if !more(l.started, l.nextDue) {
			return Patience, true, nil
		}
		if l.nextDue > now {
			return l.nextDue - now, false, nil
		}
		err = l.start(l.free[len(l.free)-1])
		if l.free = l.free[:len(l.free)-1]; l.Rate > 0 {
			l.nextDue += time.Duration(l.dice.ExpFloat64() / l.Rate * float64(time.Second))
		}
	}
	return Patience, false, err
}

func (l *load) nextOffset() int64 {
	for offset := l.tour.next(); ; {
		if l.Uniform {
			offset = l.tour.offsets[l.dice.IntN(len(l.tour.offsets))]
		}
		if !l.Uniform || !slices.ContainsFunc(l.commands, func(c command) bool { return c.offset == offset }) {
			return offset
		}
	}
}

func (l *load) start(slot int) error {
	c := command{offset: l.nextOffset(), write: l.dice.Float64() < l.Writes, due: l.nextDue}
	if c.write {
		l.source.Fill(l.queue.buffer(slot), l.source.consumed)
		for i := range int64(l.Size / realdata.BlockSize) {
			l.volume.holds[c.offset/realdata.BlockSize+i] = origin{l.source, l.source.consumed}
			l.source.consumed += realdata.BlockSize
		}
	}
	if l.Rate == 0 {
		c.due = time.Since(l.begin)
	}
	l.commands[slot] = c
	l.started++
	return l.queue.submit(slot, c.write, l.volume.base+c.offset)
}

func (l *load) finish(wait time.Duration) error {
	before := time.Since(l.begin)
	slots, err := l.queue.await(wait)
	now := time.Since(l.begin)
	if len(slots) == 0 && now-before >= Patience {
		return errors.New("the target stopped answering")
	}
	for _, slot := range slots {
		c := l.commands[slot]
		l.timings, l.free = append(l.timings, stats.Timing{Due: c.due, Latency: now - c.due}), append(l.free, slot)
		if !c.write && err == nil {
			err = l.check(slot)
		}
	}
	return err
}

// check verifies one block of a read, a different one each time. Verifying all of a large read
// would take processor time from the server.
func (l *load) check(slot int) error {
	within := len(l.timings) * realdata.BlockSize % l.Size
	offset := l.commands[slot].offset + int64(within)
	from := l.volume.holds[offset/realdata.BlockSize]
	if err := from.verify(l.queue.buffer(slot)[within:][:realdata.BlockSize]); err != nil {
		return fmt.Errorf("wrong data at offset %d: %w", offset, err)
	}
	return nil
}

// HasLibiscsi says whether this program was built with its iSCSI client.
func HasLibiscsi() bool { return connect != nil }
