package remotes_test

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

var seeds = flag.Int("seeds", 2, "how many lives of a pair of arrays to run")

const blockSize = engine.BlockSize

// An image is what a volume or a snapshot must hold.
type image struct {
	size   int64
	blocks map[int64][]byte
}

func (i image) clone() image { return image{i.size, maps.Clone(i.blocks)} }

// A life is two arrays, of which one is the source at a time.
type life struct {
	t              *testing.T
	dice           *rand.Rand
	source, target *site
	pool           []byte
	group          []string
	// images has the source's volumes, and every snapshot by its title.
	images map[string]image
	sent   string // the name of the last snapshots to arrive
	made   int
	counts map[string]int
}

func (l *life) pick() string { return l.group[l.dice.IntN(len(l.group))] }

func (l *life) name(kind string) string {
	l.made++
	l.counts[kind]++
	return fmt.Sprint(kind, l.made)
}

func (s *site) using(name string, use func(block.Device)) {
	d, _ := s.Attach(name)
	use(d)
	s.OK(s.Rooms().Access.Detach(name, "one"))
}

// holds compares a whole volume: each block that it should have, and that it has no other.
func (s *site) holds(name string, want image) {
	s.T.Helper()
	s.using(name, func(d block.Device) {
		if size, written := d.Info().Size, d.Allocated(); size != want.size || written != int64(len(want.blocks))*blockSize {
			s.T.Fatalf("%s has %d of %d bytes, not %d of %d", name, written, size, len(want.blocks)*blockSize, want.size)
		}
		got := make([]byte, blockSize)
		for at, data := range want.blocks {
			if s.OK(d.Read(got, at*blockSize)); !bytes.Equal(got, data) {
				s.T.Fatalf("block %d of %s differs", at, name)
			}
		}
	})
}

func (l *life) change(name string) {
	im := l.images[name]
	blocks := im.size / blockSize
	first := []int64{0, blocks / 2, blocks - 256}[l.dice.IntN(3)] + l.dice.Int64N(128)
	l.source.using(name, func(d block.Device) {
		if l.dice.IntN(4) == 0 {
			end := min(blocks, first+1<<l.dice.IntN(28))
			l.source.OK(d.Unmap(first*blockSize, (end-first)*blockSize))
			maps.DeleteFunc(im.blocks, func(b int64, _ []byte) bool { return first <= b && b < end })
			return
		}
		count := 1 + l.dice.Int64N(128)
		data := bytes.Clone(l.pool[l.dice.IntN(128)*blockSize:][:count*blockSize])
		for i := range count {
			if im.blocks[first+i] = data[i*blockSize:][:blockSize]; l.dice.IntN(3) > 0 {
				binary.LittleEndian.PutUint64(data[i*blockSize:], l.dice.Uint64()) // no duplicate
			}
		}
		l.source.OK(d.Write(data, first*blockSize, true))
	})
}

func (l *life) work() {
	set := l.source.Rooms().Volumes
	switch name, roll := l.pick(), l.dice.IntN(12); {
	case roll == 0 && l.images[name].size < 1<<40:
		im := l.images[name]
		im.size <<= 6
		l.source.Must(set.Change(name, volumes.Spec{Size: &im.size}))
		l.images[name] = im
		l.counts["resize"]++
	case roll == 1:
		all := slices.DeleteFunc(l.source.SnapshotNames(name), func(s string) bool { return l.images[name+"@"+s].size == 0 })
		if len(all) > 0 {
			to := all[l.dice.IntN(len(all))]
			l.source.Must(set.Restore(name, to))
			l.images[name] = l.images[name+"@"+to].clone()
			l.counts["restore"]++
		}
	case roll == 2 && len(l.group) < 4:
		clone := l.name("clone")
		l.source.Must(set.Create(volumes.Spec{Name: clone}, name))
		l.group, l.images[clone] = append(l.group, clone), l.images[name].clone()
	case roll == 3: // all that nothing holds may go, on either side
		for _, s := range []*site{l.source, l.target} {
			if _, err := s.Rooms().Volumes.Get(name); err == nil {
				for _, snapshot := range s.SnapshotNames(name) {
					_ = s.Rooms().Volumes.DeleteSnapshot(name, snapshot)
				}
			}
		}
	default:
		l.change(name)
	}
}

// sabotage arranges one fault for the next send.
func (l *life) sabotage() {
	victim := []*site{l.source, l.target}[l.dice.IntN(2)]
	switch l.dice.IntN(4) {
	case 0:
		l.source.fuse.Store(1 + l.dice.Int64N(1<<l.dice.IntN(19)))
	case 1:
		l.source.blown.Store(new(victim.Power.Cut))
		l.source.fuse.Store(1 + l.dice.Int64N(1<<l.dice.IntN(19)))
	case 2:
		victim.Power.CutAfter(1 + l.dice.IntN(30))
	}
}

// mend also checks that the group's snapshots are never there in part.
func (l *life) mend(snapshot string) (restarted bool) {
	if l.source.down.Swap(false) {
		l.counts["cut link"]++
	}
	for _, s := range []*site{l.target, l.source} {
		if s.Power.IsOff() {
			s.crash()
			l.counts["power cut"]++
			restarted = restarted || s == l.source
		}
	}
	rooms, there := l.target.Rooms(), 0
	rooms.Catalog.BeginChange()
	defer rooms.Catalog.EndChange()
	for _, name := range l.group {
		if _, err := rooms.Volumes.Snapshot(name, snapshot); err == nil {
			there++
		}
	}
	if there != 0 && there != len(l.group) {
		l.t.Fatalf("%d of the %d snapshots %s are there", there, len(l.group), snapshot)
	}
	return restarted
}

func (l *life) send() {
	snapshot := l.name("send")
	l.source.Must(l.source.Rooms().Volumes.TakeSnapshots(snapshot, l.group...))
	l.sabotage()
	var job jobs.Job
	l.source.Eventually("the snapshots arrive", func() bool {
		if l.mend(snapshot) || job.ID == "" { // the request itself may not have outlived the cut
			job, _ = l.source.Rooms().Remotes.Send("other", snapshot, l.group...)
		}
		if job, _ = l.source.Jobs.Get(job.ID); job.State == jobs.Failed {
			l.t.Fatalf("%+v", job)
		}
		return job.State == jobs.Done
	})
	l.source.fuse.Store(0)
	l.source.blown.Store(nil)
	for _, s := range []*site{l.source, l.target} {
		s.Power.CutAfter(0)
	}
	if l.mend(snapshot) { // the source may have forgotten that it had finished
		l.source.send(snapshot, l.group...)
	}
	for _, name := range l.group {
		l.images[name+"@"+snapshot] = l.images[name].clone()
		l.target.holds(name+"@"+snapshot, l.images[name])
		l.target.holds(name, l.images[name])
	}
	l.sent = snapshot
}

// failOver is unplanned: the source has written since its last copy, and must keep that when it becomes the replica.
func (l *life) failOver() {
	l.send()
	name := l.pick()
	l.change(name)
	unsent := l.images[name]
	l.source, l.target = l.target, l.source
	for _, name := range l.group {
		l.source.Must(l.source.Rooms().Volumes.Promote(name))
		l.images[name] = l.images[name+"@"+l.sent].clone()
		l.source.holds(name, l.images[name])
		l.target.Must(l.target.Rooms().Volumes.Demote(name))
	}
	kept := l.target.SnapshotNames(name)
	l.change(l.pick())
	before := l.source.written.Load()
	if l.send(); l.source.written.Load()-before > 4*128*blockSize {
		l.t.Errorf("the way back took %d bytes for one change", l.source.written.Load()-before)
	}
	if !strings.HasPrefix(kept[len(kept)-1], "before-demote-") {
		l.t.Fatal("the snapshots are", kept)
	}
	l.target.holds(name+"@"+kept[len(kept)-1], unsent)
	l.counts["fail-over"]++
}

func TestTwoArraysStayTheSameThroughAnyFaults(t *testing.T) {
	counts := map[string]int{}
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			l := &life{t: t, dice: rand.New(rand.NewPCG(seed, 1)), group: []string{"db", "log"}, images: map[string]image{}, pool: make([]byte, 1<<20), counts: counts}
			l.source, l.target = newPair(t)
			l.source.Stream(seed).Fill(l.pool, 0)
			for _, name := range l.group {
				l.images[name] = image{l.source.CreateVolume(name, 2<<20).SizeBytes, map[int64][]byte{}}
			}
			for range 12 {
				for range l.dice.IntN(8) {
					l.work()
				}
				if l.dice.IntN(4) == 0 {
					l.failOver()
				} else {
					l.send()
				}
			}
		})
	}
	if t.Log(counts); !t.Failed() && min(counts["resize"], counts["restore"], counts["clone"], counts["fail-over"], counts["cut link"], counts["power cut"]) == 0 {
		t.Error("the run left out some kind of event")
	}
}
