package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A Volume is a LUN, and the record of what it holds.
//
// Every write takes the next bytes of a stream, so no server is sent the same block twice unless
// the stream says so. Every read is checked against the record, so a server cannot gain by being wrong.
type Volume struct {
	Disk       harness.Disk
	Namespace  *nvmehost.Target // if set, the way to it instead
	base, Size int64            // of the part that this is
	parts      []*Volume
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

func NewVolume(at harness.Disk, size int64) *Volume {
	return &Volume{
		Disk: at, Size: size, holds: make([]origin, size/realdata.BlockSize),
		sources: map[realdata.Options]*source{}, tours: map[route]*tour{},
	}
}

func (v *Volume) source(o realdata.Options) (*source, error) {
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

func (v *Volume) tour(r route) *tour {
	if v.tours[r] == nil {
		t := &tour{offsets: make([]int64, v.Size/int64(r.size))}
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

func (v *Volume) Fill(ctx context.Context, data realdata.Options) error {
	_, err := v.Transfer(ctx, Workload{Size: 1 << 20, Depth: 8, Writes: 1, Data: data}, v.Size)
	return err
}

func (v *Volume) Transfer(ctx context.Context, w Workload, bytes int64) (stats.Sample, error) {
	return v.Drive(ctx, w, func(started int, _ time.Duration) bool { return int64(started)*int64(w.Size) < bytes })
}

func (v *Volume) RunFor(ctx context.Context, w Workload, duration time.Duration) (stats.Sample, error) {
	if w.Hosts > 0 {
		return v.runHosts(ctx, w, duration)
	}
	return v.Drive(ctx, w, func(started int, elapsed time.Duration) bool { return started == 0 || elapsed < duration })
}

func (v *Volume) connect(w Workload) (queue, error) {
	if v.Namespace != nil {
		return connectNVMe(*v.Namespace, w.Depth, w.Size)
	}
	return connect(v.Disk, w.Depth, w.Size)
}

// HostName is the IQN or the NQN, as kind says, of one of the hosts that share a volume.
func HostName(kind string, host int) string {
	return fmt.Sprintf("%s.2026-01.test.basalt:bench%d", kind, host)
}

// part is one host's share of the volume, under that host's name.
func (v *Volume) part(host, hosts int) *Volume {
	if size := v.Size / int64(hosts); host == len(v.parts) {
		p := NewVolume(v.Disk, size)
		p.base, p.holds = int64(host)*size, v.holds[host*len(p.holds):][:len(p.holds)]
		v.parts = append(v.parts, p)
	}
	p := v.parts[host]
	p.Disk, p.Namespace = v.Disk, nil
	if p.Disk.Initiator = HostName("iqn", host); v.Namespace != nil {
		p.Namespace = new(*v.Namespace)
		p.Namespace.Host = HostName("nqn", host)
	}
	return p
}

// runHosts gives each host its own data.
func (v *Volume) runHosts(ctx context.Context, w Workload, duration time.Duration) (all stats.Sample, err error) {
	runs := make([]stats.Sample, w.Hosts)
	var hosts errgroup.Group
	begin := time.Now()
	for host := range w.Hosts {
		part, own := v.part(host, w.Hosts), w
		own.Hosts, own.Data.Seed = 0, w.Data.Seed+uint64(host+1)<<8
		hosts.Go(func() (err error) {
			runs[host], err = part.RunFor(ctx, own, duration)
			return err
		})
	}
	err = hosts.Wait()
	for _, run := range runs {
		all.Timings = append(all.Timings, run.Timings...)
	}
	all.Elapsed = time.Since(begin)
	return all, err
}
