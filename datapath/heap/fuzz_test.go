package heap

import (
	"bytes"
	"errors"
	"testing"

	"github.com/minio/sha256-simd"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/shelf/shelftest"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

const unitSize, driveSize = 128 << 10, 4 << 20

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// emptyHeap knows nothing of what the drives hold, as after a crash before the first checkpoint.
func emptyHeap(t testing.TB, drives []*simdrive.Drive, writable bool) *Heap {
	open := shelftest.ReadOnly
	if writable {
		open = shelftest.Writable
	}
	s := open(t, shelf.Layout{Parity: 1, UnitSize: unitSize}, drives, 0)
	pages := table.NewPages(s, 1<<20)
	containers, err := table.Load(pages, 0, table.Root{})
	must(t, err)
	segments, err := table.Load(pages, 1, table.Root{})
	must(t, err)
	stripes, err := stripe.Open(s, segments, 1<<20)
	must(t, err)
	return Open(stripes, containers, Totals{}, Config{Cache: cache.New(0, cache.DefaultBlockSize), UnitSize: unitSize, DirectSize: unitSize, OnChange: func(_, after *Container) { after.Hooks() }})
}

// specimen is what a heap left behind: three blocks in a stripe, and three in its journal records alone.
type specimen struct {
	drives    []*simdrive.Drive
	records   base.Encoder
	container Container
	directory base.Encoder
	ids       []ID
	data      []byte
}

func newSpecimen(t testing.TB) *specimen {
	s := &specimen{ids: make([]ID, 6)}
	for range 3 {
		s.drives = append(s.drives, simdrive.New("drive", driveSize))
	}
	blocks := make([]Block, len(s.ids))
	for i := range blocks {
		block := bytes.Repeat([]byte{'a', 'b', 'c', byte(i)}, base.BlockSize/4) // short frames keep the seeds short
		blocks[i].Codec, blocks[i].Frame = codec.Fast(make([]byte, codec.Room), block)
		blocks[i].Fingerprint, s.data = sha256.Sum256(block), append(s.data, block...)
	}
	h := emptyHeap(t, s.drives, true)
	must(t, h.Append(blocks[:3], s.ids))
	must(t, h.Flush())
	must(t, h.Append(blocks[3:], s.ids[3:]))
	must(t, h.LogBlocks(&s.records, h.Claim()))
	h.LogPlacements(&s.records)
	c, dir, err := h.locate(s.ids[0], nil)
	must(t, err)
	s.container = c
	dir.encode(&s.directory)
	return s
}

func (s *specimen) replayed(t *testing.T) *Heap {
	h := emptyHeap(t, s.drives, false)
	must(t, h.Replay(s.records))
	return h
}

func TestReplayBringsBackPlacedAndLoggedBlocks(t *testing.T) {
	s := newSpecimen(t)
	h, got := s.replayed(t), make([]byte, len(s.data))
	if must(t, h.Read(s.ids, got)); !bytes.Equal(got, s.data) {
		t.Fatal("other bytes")
	}
	for _, id := range s.ids {
		for _, dangling := range []ID{id + 100, firstID(id.generation().next(), id.Number())} {
			if err := h.Read([]ID{dangling}, got); !errors.Is(err, base.ErrDamaged) {
				t.Errorf("block %v: %v", dangling, err)
			}
		}
	}
}

// use does what hosts and the collector do with a container. Any error will do.
func (s *specimen) use(h *Heap, c *Container) {
	_ = h.Read(s.ids, make([]byte, len(s.data)))
	h.EachFingerprint(c.First.Number(), func(slot Slot, fp *Fingerprint) { h.Share(c.First.Number(), slot, fp) })
	_ = h.Weigh(c.First.Number(), new(Weights))
	_, _ = h.NewMover().Verify(c)
}

func FuzzContainerRow(f *testing.F) {
	s := newSpecimen(f)
	row := s.container.row()
	f.Add(row[:])
	f.Fuzz(func(t *testing.T, fields []byte) {
		var row table.Row
		copy(row[:], fields)
		h, c := s.replayed(t), decodeContainer(s.container.First.Number(), &row)
		must(t, h.setRow(&c))
		s.use(h, &c)
	})
}

// FuzzDirectory requires that every slot of an accepted directory lies in a frame within the container.
func FuzzDirectory(f *testing.F) {
	s := newSpecimen(f)
	row := s.container.row()
	f.Add(row[:], []byte(s.directory))
	f.Fuzz(func(t *testing.T, fields, record []byte) {
		var row table.Row
		copy(row[:], fields)
		c := decodeContainer(0, &row)
		dir, err := decodeDirectory(&c, record)
		if err != nil {
			return
		}
		for slot := range dir.present.All() {
			if f, position := dir.find(slot); position >= int(f.blocks) || int(f.offset)+int(f.length) > c.frameBytes {
				t.Fatalf("slot %d is block %d of %+v, in %d bytes", slot, position, f, c.frameBytes)
			}
		}
	})
}

func FuzzReplay(f *testing.F) {
	s := newSpecimen(f)
	f.Add([]byte(s.records))
	f.Fuzz(func(t *testing.T, records []byte) {
		h := emptyHeap(t, s.drives, false)
		if err := h.Replay(records); err == nil {
			h.EndReplay()
			s.use(h, &s.container)
		} else if !errors.Is(err, base.ErrDamaged) {
			t.Fatal(err)
		}
	})
}
