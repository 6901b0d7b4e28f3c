package bucket

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/test/realdata"
)

const passphrase = "a passphrase for the bucket"

var (
	errCut = errors.New("the link is cut")
	cheap  = keyring.Cost{MemoryKiB: 8 << 10, Passes: 1}
)

// memory is a store. When its fuse has counted down, one request loses its answer and the rest fail.
type memory struct {
	mu       sync.Mutex
	objects  map[string][]byte
	fuse     int
	cut      bool
	written  int
	careless bool
	room     int // for packs, if it is set
}

func (m *memory) request(do func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cut {
		return errCut
	}
	err := do()
	if m.fuse--; m.fuse == 0 {
		m.cut = true
		return errCut
	}
	return err
}

func (m *memory) cutAfter(requests int) (wasCut bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	wasCut, m.fuse, m.cut = m.cut, requests, false
	return wasCut
}

func (m *memory) version(name string) Version {
	if object, found := m.objects[name]; found {
		return Version(fmt.Sprintf("%x", sha256.Sum256(object[:min(len(object), 64)])))
	}
	return Absent
}

func (m *memory) Get(_ context.Context, name string, offset int64, limit int) (part []byte, v Version, _ error) {
	err := m.request(func() error {
		if v = m.version(name); v == Absent {
			return ErrMissing
		}
		part = m.objects[name][min(int(offset), len(m.objects[name])):]
		return nil
	})
	return bytes.Clone(part[:min(len(part), limit)]), v, err
}

func (m *memory) Put(_ context.Context, name string, content []byte, expected Version) error {
	return m.request(func() error {
		if expected != Any && expected != m.version(name) && !m.careless {
			return ErrRaced
		}
		if m.room > 0 && strings.Contains(name, "layers/") && m.size()+len(content) > m.room {
			return ErrFull
		}
		m.objects[name], m.written = bytes.Clone(content), m.written+len(content)
		return nil
	})
}

func (m *memory) Delete(_ context.Context, name string) error {
	return m.request(func() error { delete(m.objects, name); return nil })
}

func (m *memory) List(_ context.Context, prefix, after string) (names []string, _ error) {
	err := m.request(func() error {
		names = slices.DeleteFunc(slices.Sorted(maps.Keys(m.objects)), func(n string) bool { return n <= after || !strings.HasPrefix(n, prefix) })
		return nil
	})
	return names[:min(len(names), 5)], err
}

func (m *memory) size() (total int) {
	for _, object := range m.objects {
		total += len(object)
	}
	return total
}

type block = *[base.BlockSize]byte

// An image is a snapshot in memory. With a base, it is the source of their difference.
type image struct {
	copying.Snapshot
	blocks map[int64]block
	base   map[int64]block
	mu     *sync.Mutex
}

func (im image) Changes(_ context.Context, from int64) (changes []delta.Change, next int64, _ error) {
	next = min(from+700, delta.Blocks(im.SizeBytes))
	for at := from; at < next; at++ {
		last := len(changes) - 1
		switch b := im.blocks[at]; {
		case b == im.base[at]:
		case b != nil:
			changes = append(changes, delta.Change{Block: at, Count: 1, Fingerprint: sha256.Sum256(b[:])})
		case last >= 0 && changes[last].IsHole() && changes[last].End() == at:
			changes[last].Count++
		default:
			changes = append(changes, delta.Change{Block: at, Count: 1})
		}
	}
	return changes, next, nil
}

func (im image) Frames(_ context.Context, wanted []delta.Change, _ []byte) (frames []delta.Frame, _ error) {
	for _, c := range wanted {
		form, stored := codec.Fast(make([]byte, codec.Room), im.blocks[c.Block][:])
		frames = append(frames, delta.Frame{Codec: form, Bytes: stored})
	}
	return frames, nil
}

func (im image) Offer(_ context.Context, changes []delta.Change) ([]bool, error) {
	return slices.Repeat([]bool{true}, len(changes)), nil
}

func (im image) Put(_ context.Context, changes []delta.Change, frames []delta.Frame) (err error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	for i, c := range changes {
		im.blocks[c.Block] = new([base.BlockSize]byte)
		err = errors.Join(err, codec.Decode(frames[i].Codec, im.blocks[c.Block][:], frames[i].Bytes))
	}
	return err
}

func (im image) Settle(context.Context, int64) error { return nil }

// An owner has one volume, and backs it up.
type owner struct {
	*testing.T
	store  *memory
	config Config
	now    clock.Reading
	delay  time.Duration
	data   *realdata.Stream
	used   int64

	volume    image
	snapshots []image
	origin    catalog.UID
}

func newOwner(t *testing.T) *owner {
	o := &owner{T: t, store: &memory{objects: map[string][]byte{}}, origin: catalog.NewUID(), now: clock.Reading{Wall: time.Now(), Age: 1}}
	o.volume = image{Snapshot: copying.Snapshot{Family: catalog.NewUID(), Volume: "db", SizeBytes: 8 << 20}, blocks: map[int64]block{}}
	o.unlock()
	return o
}

func (o *owner) unlock() {
	key, err := Unlock(o.Context(), o.store, passphrase, cheap)
	o.ok(err)
	o.config = Config{o.store, key, 128 << 10, "array", func() clock.Reading { return o.now }, func() time.Duration { return o.delay }, func(catalog.UID) bool { return false }}
	o.data, err = realdata.New(realdata.Options{})
	o.ok(err)
}

func (o *owner) ok(err error) {
	o.Helper()
	if err != nil {
		o.Fatal(err)
	}
}

func (o *owner) bucket() *Bucket { return New(o.Context(), o.config) }

func (o *owner) write(first, count int64) {
	for at := first; at < min(first+count, delta.Blocks(o.volume.SizeBytes)); at++ {
		o.volume.blocks[at], o.used = new([base.BlockSize]byte), o.used+base.BlockSize
		o.data.Fill(o.volume.blocks[at][:], o.used)
	}
}

func (o *owner) unmap(from, until int64) {
	maps.DeleteFunc(o.volume.blocks, func(at int64, _ block) bool { return from <= at && at < until })
}

func (o *owner) snapshot() image {
	s := o.volume
	s.UID, s.Name, s.blocks, s.CreatedAt = catalog.NewUID(), fmt.Sprint("s", len(o.snapshots)), maps.Clone(s.blocks), o.now.Wall
	o.snapshots = append(o.snapshots, s)
	return s
}

func run(ctx context.Context, source delta.Source, sink delta.Sink, s *copying.Snapshot, from int64) error {
	c := delta.Copier{Source: source, Sink: sink, Workers: 1, Memory: frameMemory, SettleEvery: time.Millisecond, Progress: func(_, _ int64) {}}
	if _, isImage := sink.(image); isImage {
		c.Workers = 4
	}
	if w, isWriter := sink.(*writer); isWriter {
		defer w.upload.Wait() //nolint:errcheck // only so that the test sees a quiet store
	}
	return c.Run(ctx, from, delta.Blocks(s.SizeBytes))
}

var frameMemory = buffer.NewPool(16 << 20)

// send keeps so many of the schedule's, or is no schedule's with 0.
func (o *owner) send(s image, keep int) error {
	b, offer := o.bucket(), copying.Offer{Snapshot: s.Snapshot}
	at := slices.IndexFunc(o.snapshots, func(other image) bool { return other.UID == s.UID })
	for _, older := range slices.Backward(o.snapshots[:at]) {
		offer.Older = append(offer.Older, older.UID)
	}
	for _, newer := range o.snapshots[at+1:] {
		offer.Newer = append(offer.Newer, newer.UID)
	}
	wanted, err := b.Begin(o.Context(), offer)
	if err == nil && !wanted.Session.IsZero() {
		if i := slices.IndexFunc(o.snapshots, func(other image) bool { return other.UID == wanted.Base }); i >= 0 {
			s.base = o.snapshots[i].blocks
		}
		err = run(o.Context(), s, b.Sink(wanted.Session), &s.Snapshot, wanted.From)
	}
	d := copying.Delivery{Offers: []copying.Offer{offer}, Keep: keep}
	if keep > 0 {
		d.Origin = o.origin
	}
	if err == nil {
		_, err = b.Publish(o.Context(), d)
	}
	return err
}

func (o *owner) tidy() error { return o.bucket().Tidy(o.Context(), o.volume.Family, run) }

func (o *owner) list() []Backup {
	o.Helper()
	all, err := o.bucket().List(o.Context())
	o.ok(err)
	return all
}

// restore fails the test if it gives wrong bytes, whether or not it ends well.
func (o *owner) restore(want image, from int64) error {
	o.Helper()
	got := image{blocks: map[int64]block{}, mu: new(sync.Mutex)}
	source, err := o.bucket().Source(o.Context(), &want.Snapshot)
	if err == nil {
		err = run(o.Context(), source, got, &want.Snapshot, from)
	}
	for at, b := range got.blocks {
		if want.blocks[at] == nil || *want.blocks[at] != *b {
			o.Fatalf("block %d of %s is wrong", at, want.Name)
		}
	}
	for at := range want.blocks {
		if err == nil && at >= from && got.blocks[at] == nil {
			o.Fatalf("%s lacks block %d", want.Name, at)
		}
	}
	return err
}

func (o *owner) verify() []error {
	v := Verification{Progress: func(_, _ int64) {}}
	o.ok(o.bucket().Verify(o.Context(), &v))
	return v.Findings
}

func (o *owner) ledger() *ledger {
	g, _, err := o.bucket().read(o.Context(), o.volume.Family)
	o.ok(err)
	return g
}
