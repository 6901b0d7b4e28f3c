package sim

import (
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// goBeyondParity takes or ruins as many drives as parity covers, and spoils a sector of one more.
func (w *workshop) goBeyondParity(n int) {
	if !w.boot(n, true) || w.t.Failed() {
		return
	}
	m := &w.machines[n]
	crashed := w.random.IntN(4) == 0
	if crashed {
		w.boot(n, false)
	}
	region := region(w.random.IntN(int(regions)))
	d, offset, found := w.sectorOf(*m, region)
	if !found || len(*m) < w.format.Parity+2 {
		return
	}
	silent := w.random.IntN(2) == 0
	d.Spoil(offset, silent)
	d.flawed = true
	w.totals.beyondParity[region].Add(1)
	others := slices.DeleteFunc(slices.Clone(*m), func(other *disk) bool { return other == d })
	for range w.format.Parity {
		victim := w.pull(&others)
		if w.random.IntN(3) == 0 {
			victim.Rot(shelf.LabelArea+w.format.RingSize, 1)
			victim.flawed = true
		} else {
			*m, w.spares = slices.DeleteFunc(*m, func(d *disk) bool { return d == victim }), append(w.spares, victim)
		}
	}
	// Rot in the last commit is the one fault that cannot be told from a power cut.
	d.at.shaky = d.at.shaky || crashed && silent && region == inRing
	// A spoilt first superblock may be another owner's work, so it takes consent.
	w.bootWith(n, w.random.IntN(2) == 0, !crashed && (region != inLabel || !silent))
}

// region is a kind of place on a drive.
type region int

const (
	inLabel region = iota
	inRing
	inRoots    // what a start reads: the tables' pointers, the segments, the list of maps, the catalog
	inMaps     // the pages of maps, with their directories and rows
	inData     // frames
	inAnything // fingerprints and parity too
	regions
)

// tap notes the blocks that are read.
type tap struct {
	*simdrive.Drive
	note func(offset int64)
}

func (t tap) Start(r *drive.Request) {
	for at := 0; r.Verb.Reads() && at < len(r.Data); at += engine.BlockSize {
		t.note(r.Offset + int64(at))
	}
	t.Drive.Start(r)
}

// sectorOf finds a block of a region by watching what a copy of the array reads.
func (w *workshop) sectorOf(m machine, wanted region) (_ *disk, offset int64, found bool) {
	d, firstUnit := m[w.random.IntN(len(m))], shelf.LabelArea+w.format.RingSize
	written := d.Written()
	switch wanted {
	case inLabel:
		return d, w.random.Int64N(2)*shelf.LabelArea/2 + w.random.Int64N(2)*engine.BlockSize, true
	case inRing:
		return d, shelf.LabelArea + w.random.Int64N(w.format.RingSize/engine.BlockSize/4)*engine.BlockSize, true
	case inAnything:
		written = slices.DeleteFunc(written, func(offset int64) bool { return offset < firstUnit })
		if len(written) == 0 {
			return nil, 0, false
		}
		return d, written[w.random.IntN(len(written))], true
	}
	spots := w.watchReads(m)[wanted]
	if spots = slices.DeleteFunc(spots, func(s spot) bool { return s.offset < firstUnit }); len(spots) == 0 {
		return nil, 0, false
	}
	s := spots[w.random.IntN(len(spots))]
	return s.disk, s.offset, true
}

type spot struct {
	disk   *disk
	offset int64
}

func (w *workshop) watchReads(m machine) (read [regions][]spot) {
	var mu sync.Mutex
	var tapped []drive.Drive
	phase := inRoots
	for _, original := range m {
		tapped = append(tapped, tap{original.Image(w.name()), func(offset int64) {
			mu.Lock()
			defer mu.Unlock()
			read[phase] = append(read[phase], spot{original, offset})
		}})
	}
	o := w.options()
	o.IdleAfter = time.Hour
	e, err := engine.Open(tapped, o)
	if err != nil {
		return read
	}
	for _, next := range []region{inMaps, inData} {
		mu.Lock()
		phase = next
		mu.Unlock()
		for _, l := range m[0].at.volumes {
			if handle, err := e.Map(l.id); err == nil {
				touch(handle, next == inData)
			}
		}
	}
	_ = e.Close() // it was only a copy
	return read
}

func touch(m *engine.Map, data bool) {
	buffer := make([]byte, runSectors*sectorSize)
	for _, start := range runStarts {
		if _, _, _ = m.Extent(start, int64(len(buffer))); data {
			_ = m.Read(buffer, start)
		}
	}
}
