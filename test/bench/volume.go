package main

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// The kinds of data. files compress as the Go tree does, and never repeat.
var (
	files = realdata.Options{}
	noise = realdata.Options{Seed: 1, Incompressible: 1}
)

// A volume is a LUN, and the record of what it holds.
//
// Every write takes the next bytes of a stream, so no server is sent the same block twice unless
// the stream says so. Every read is checked against the record, so a server cannot gain by being wrong.
type volume struct {
	disk    harness.Disk
	size    int64
	sources map[realdata.Options]*source
	holds   []origin // of each block
	tours   map[route]*tour
}

type source struct {
	*realdata.Stream
	consumed int64
}

type origin struct {
	source *source
	offset int64
}

func newVolume(at harness.Disk, size int64) *volume {
	return &volume{
		disk: at, size: size, holds: make([]origin, size/realdata.BlockSize),
		sources: map[realdata.Options]*source{}, tours: map[route]*tour{},
	}
}

func (v *volume) source(o realdata.Options) (*source, error) {
	if v.sources[o] == nil {
		stream, err := realdata.New(o)
		if err != nil {
			return nil, err
		}
		v.sources[o] = &source{Stream: stream}
	}
	return v.sources[o], nil
}

// A route is a way through a volume.
type route struct {
	size   int
	random bool
}

// A tour visits every offset once before it repeats one, and carries on from run to run.
// So no run finds its blocks left in a cache by the last, and no two commands in flight overlap.
type tour struct {
	offsets []int64
	visited int
	random  *rand.Rand // nil if it is sequential
}

func (v *volume) tour(r route) *tour {
	if v.tours[r] == nil {
		t := &tour{offsets: make([]int64, v.size/int64(r.size))}
		for i := range t.offsets {
			t.offsets[i] = int64(i) * int64(r.size)
		}
		if r.random {
			t.random = rand.New(rand.NewPCG(1, uint64(r.size)))
		}
		v.tours[r] = t
	}
	return v.tours[r]
}

func (t *tour) next() int64 {
	at := t.visited % len(t.offsets)
	if t.visited++; t.random != nil && t.visited <= len(t.offsets) {
		other := at + t.random.IntN(len(t.offsets)-at)
		t.offsets[at], t.offsets[other] = t.offsets[other], t.offsets[at]
	}
	return t.offsets[at]
}

func (v *volume) fill(ctx context.Context, data realdata.Options) error {
	_, err := v.transfer(ctx, workload{size: 1 << 20, depth: 8, writes: 1, data: data}, v.size)
	return err
}

func (v *volume) transfer(ctx context.Context, w workload, bytes int64) (sample, error) {
	return v.drive(ctx, w, func(started int, _ time.Duration) bool { return int64(started)*int64(w.size) < bytes })
}

func (v *volume) runFor(ctx context.Context, w workload, duration time.Duration) (sample, error) {
	return v.drive(ctx, w, func(started int, elapsed time.Duration) bool { return started == 0 || elapsed < duration })
}
