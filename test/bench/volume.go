package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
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
	disk       harness.Disk
	namespace  *nvmehost.Target // if set, the way to it instead
	base, size int64            // of the part that this is
	parts      []*volume
	sources    map[realdata.Options]*source
	holds      []origin // of each block
	tours      map[route]*tour
}

type source struct {
	*realdata.Stream
	consumed int64
}

type origin struct {
	source *source
	offset int64
}

func (o origin) verify(block []byte) error {
	if o.source != nil {
		return o.source.Verify(block, o.offset)
	} else if [realdata.BlockSize]byte(block) != [realdata.BlockSize]byte{} {
		return errors.New("a block that was never written is not zeros")
	}
	return nil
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
	if w.hosts > 0 {
		return v.runHosts(ctx, w, duration)
	}
	return v.drive(ctx, w, func(started int, elapsed time.Duration) bool { return started == 0 || elapsed < duration })
}

func (v *volume) connect(w workload) (queue, error) {
	if v.namespace != nil {
		return connectNVMe(*v.namespace, w.depth, w.size)
	}
	return connect(v.disk, w.depth, w.size)
}

// part is one host's share of the volume, under that host's name.
func (v *volume) part(host, hosts int) *volume {
	if size := v.size / int64(hosts); host == len(v.parts) {
		p := newVolume(v.disk, size)
		p.base, p.holds = int64(host)*size, v.holds[host*len(p.holds):][:len(p.holds)]
		v.parts = append(v.parts, p)
	}
	p := v.parts[host]
	p.disk, p.namespace = v.disk, nil
	if p.disk.Initiator = hostName("iqn", host); v.namespace != nil {
		p.namespace = new(*v.namespace)
		p.namespace.Host = hostName("nqn", host)
	}
	return p
}

// runHosts gives each host its own data.
func (v *volume) runHosts(ctx context.Context, w workload, duration time.Duration) (all sample, err error) {
	runs := make([]sample, w.hosts)
	var hosts errgroup.Group
	begin := time.Now()
	for host := range w.hosts {
		part, own := v.part(host, w.hosts), w
		own.hosts, own.data.Seed = 0, w.data.Seed+uint64(host+1)<<8
		hosts.Go(func() (err error) {
			runs[host], err = part.runFor(ctx, own, duration)
			return err
		})
	}
	err = hosts.Wait()
	for _, run := range runs {
		all.timings = append(all.timings, run.timings...)
	}
	all.elapsed = time.Since(begin)
	return all, err
}
