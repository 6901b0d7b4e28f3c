package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A queue is a session with a number of slots, each a buffer for one command.
type queue interface {
	buffer(slot int) []byte
	submit(slot int, write bool, offset int64) error
	await() (finished []int, err error)
	close()
}

type connector func(at harness.Disk, depth, size int) (queue, error)

// A workload is one row of a table.
type workload struct {
	name          string
	size, depth   int
	write, random bool
}

// A volume is a LUN, and the record of what it holds.
//
// Every write takes the next bytes of one stream, so no server is ever sent the same block
// twice. Every read is checked against the record, so a server cannot gain by being wrong.
type volume struct {
	disk     harness.Disk
	size     int64
	stream   *realdata.Stream
	consumed int64   // of the stream
	holds    []int64 // for each block, where in the stream its bytes came from
	tours    map[workload]*tour
}

func newVolume(at harness.Disk, size int64) (*volume, error) {
	stream, err := realdata.New(realdata.Options{Seed: 1})
	return &volume{
		disk: at, size: size, stream: stream,
		holds: make([]int64, size/realdata.BlockSize), tours: make(map[workload]*tour),
	}, err
}

// A tour visits every offset once before it repeats one, and carries on from round to round.
// So no run finds its blocks left in a cache by the last, and no two writes in flight overlap.
type tour struct {
	offsets []int64
	visited int
}

func (v *volume) tour(w workload) *tour {
	if v.tours[w] == nil {
		offsets := make([]int64, v.size/int64(w.size))
		for i := range offsets {
			offsets[i] = int64(i) * int64(w.size)
		}
		if w.random {
			rand.New(rand.NewPCG(1, uint64(w.size))).Shuffle(len(offsets), func(i, j int) {
				offsets[i], offsets[j] = offsets[j], offsets[i]
			})
		}
		v.tours[w] = &tour{offsets: offsets}
	}
	return v.tours[w]
}

func (t *tour) next() int64 {
	t.visited++
	return t.offsets[(t.visited-1)%len(t.offsets)]
}

// A sample is the outcome of one run.
type sample struct {
	operations int
	elapsed    time.Duration
	p99        time.Duration
	cpu        time.Duration // the server's
}

func (v *volume) prefill(ctx context.Context) error {
	w := workload{name: "prefill", size: 1 << 20, depth: 8, write: true}
	_, err := v.drive(ctx, w, func(started int, _ time.Duration) bool { return int64(started)*int64(w.size) < v.size })
	return err
}

func (v *volume) runFor(ctx context.Context, w workload, duration time.Duration) (sample, error) {
	return v.drive(ctx, w, func(started int, elapsed time.Duration) bool { return started == 0 || elapsed < duration })
}

// drive keeps every slot busy for as long as more says so, and then waits for the last.
func (v *volume) drive(ctx context.Context, w workload, more func(started int, elapsed time.Duration) bool) (sample, error) {
	q, err := connect(v.disk, w.depth, w.size)
	if err != nil {
		return sample{}, err
	}
	defer q.close()
	l := load{volume: v, workload: w, queue: q, tour: v.tour(w), commands: make([]command, w.depth)}
	free := make([]int, w.depth)
	for slot := range free {
		free[slot] = slot
	}
	for begin := time.Now(); ctx.Err() == nil; {
		for _, slot := range free {
			if more(l.started, time.Since(begin)) {
				if err := l.start(slot); err != nil {
					return sample{}, err
				}
			}
		}
		if len(l.latencies) == l.started {
			slices.Sort(l.latencies)
			return sample{operations: l.started, elapsed: time.Since(begin), p99: l.latencies[l.started*99/100]}, nil
		}
		if free, err = l.finish(); err != nil {
			return sample{}, err
		}
	}
	return sample{}, ctx.Err()
}

// A load is a run in progress.
type load struct {
	volume    *volume
	workload  workload
	queue     queue
	tour      *tour
	commands  []command // by slot
	started   int
	latencies []time.Duration
}

type command struct {
	offset    int64
	submitted time.Time
}

func (l *load) start(slot int) error {
	v, offset := l.volume, l.tour.next()
	if l.workload.write {
		v.stream.Fill(l.queue.buffer(slot), v.consumed)
		for i := range int64(l.workload.size / realdata.BlockSize) {
			v.holds[offset/realdata.BlockSize+i] = v.consumed
			v.consumed += realdata.BlockSize
		}
	}
	l.commands[slot] = command{offset, time.Now()}
	l.started++
	return l.queue.submit(slot, l.workload.write, offset)
}

// finish waits for some commands, and returns their slots.
func (l *load) finish() ([]int, error) {
	slots, err := l.queue.await()
	now := time.Now()
	for _, slot := range slots {
		l.latencies = append(l.latencies, now.Sub(l.commands[slot].submitted))
		if !l.workload.write && err == nil {
			err = l.check(slot)
		}
	}
	return slots, err
}

// check verifies one block of a read, a different one each time. Verifying all of a large read
// would take processor time from the server.
func (l *load) check(slot int) error {
	within := len(l.latencies) * realdata.BlockSize % l.workload.size
	offset := l.commands[slot].offset + int64(within)
	got := l.queue.buffer(slot)[within:][:realdata.BlockSize]
	if err := l.volume.stream.Verify(got, l.volume.holds[offset/realdata.BlockSize]); err != nil {
		return fmt.Errorf("wrong data at offset %d: %w", offset, err)
	}
	return nil
}
