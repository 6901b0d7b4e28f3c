package update

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
)

var errPower = errors.New("the power is off")

// A rig is a machine: a medium with a write cache, a boot loader, and a controller on what that chose.
type rig struct {
	*Updater
	t      *testing.T
	random *rand.Rand
	slots  map[string]*fakeSlot
	health slot.Health

	stepsLeft int // writes and flushes until the power fails; negative for never
	boots     int
	rebooted  bool
}

type fakeSlot struct {
	rig           *rig
	durable, seen []byte
	unflushed     []int // sectors
	forget        func(offset int64) bool
}

func testKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func release(t *testing.T, version string, size int, seal bundle.Seal) []byte {
	packed, err := bundle.Pack(version, seal, bundle.File{Name: bundle.Script, Content: bytes.Repeat([]byte(version), size/len(version))})
	if err != nil {
		t.Fatal(err)
	}
	return packed
}

func signed(t *testing.T, version string) io.Reader {
	return bytes.NewReader(release(t, version, 4096, bundle.Seal{Signer: testKey(1)}))
}

// large takes two writes.
func large(t *testing.T, version string) []byte {
	return release(t, version, chunk+8192, bundle.Seal{Signer: testKey(1)})
}

// newRig has booted a fresh image of v1.
func newRig(t *testing.T, seal bundle.Seal) *rig {
	r := &rig{t: t, random: rand.New(rand.NewPCG(0, 0)), stepsLeft: -1, slots: map[string]*fakeSlot{}}
	r.health = slot.Health{Array: "healthy", Drives: 6, Addresses: 1}
	for name, content := range map[string][]byte{
		"a": append(slot.Preamble(slot.Record{State: slot.First}), release(t, "v1", 2, seal)...),
		"b": slot.Preamble(slot.Record{State: slot.Empty}),
	} {
		s := &fakeSlot{rig: r, durable: make([]byte, chunk+32768)}
		copy(s.durable, content)
		s.seen = slices.Clone(s.durable)
		r.slots[name] = s
	}
	r.boot()
	return r
}

func (r *rig) step() error {
	if r.stepsLeft == 0 {
		return errPower
	}
	r.stepsLeft--
	return nil
}

func (s *fakeSlot) WriteAt(p []byte, offset int64) (int, error) {
	if len(p)%bundle.BlockSize != 0 || offset%bundle.BlockSize != 0 || len(p) > chunk {
		s.rig.t.Errorf("direct I/O cannot write %d bytes at %d", len(p), offset)
	}
	if err := s.rig.step(); err != nil {
		return 0, err
	}
	if s.forget == nil || !s.forget(offset) {
		copy(s.seen[offset:], p)
		for at := 0; at < len(p); at += bundle.BlockSize {
			s.unflushed = append(s.unflushed, int(offset)+at)
		}
	}
	return len(p), nil
}

func (s *fakeSlot) Sync() error {
	if err := s.rig.step(); err != nil {
		return err
	}
	copy(s.durable, s.seen)
	s.unflushed = nil
	return nil
}

func (s *fakeSlot) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(s.seen).ReadAt(p, offset)
}

func (*fakeSlot) Close() error { return nil }

// cutPower leaves each unflushed sector old, new, torn or garbage.
func (r *rig) cutPower() {
	for _, s := range []*fakeSlot{r.slots["a"], r.slots["b"]} {
		for _, at := range s.unflushed {
			sector := s.durable[at:][:bundle.BlockSize]
			switch r.random.IntN(4) {
			case 1:
				copy(sector, s.seen[at:])
			case 2:
				copy(sector[:r.random.IntN(100)], s.seen[at:])
			case 3:
				copy(sector, bytes.Repeat([]byte{byte(r.random.Uint32())}, len(sector)))
			}
		}
		copy(s.seen, s.durable)
		s.unflushed = nil
	}
	r.stepsLeft = -1
}

func (s *fakeSlot) record() slot.Record {
	return slot.ParseRecord(s.seen[slot.RecordAt:][:slot.RecordSize])
}

// choose is the first choice of image/loader.cfg. test/firmware holds the real one to the same order.
func (r *rig) choose() (name string, trial bool) {
	for _, name := range []string{"a", "b"} {
		if record := r.slots[name].record(); record.State == slot.Armed {
			if record.State = slot.Tried; commitRecord(r.slots[name], record) == nil {
				return name, true
			}
		}
	}
	a, b := r.slots["a"].record().State, r.slots["b"].record().State
	switch {
	case b.IsConfirmed() && (!a.IsConfirmed() || b == a.Successor()):
		return "b", false
	case !a.IsConfirmed():
		r.t.Fatalf("neither slot is confirmed: %q and %q", a, b)
	}
	return "a", false
}

func (r *rig) boot() {
	r.t.Helper()
	name, trial := r.choose()
	head, err := bundle.ReadHead(bytes.NewReader(r.slots[name].seen[slot.BundleAt:]))
	if err := errors.Join(err, readBack(r.slots[name], head)); err != nil {
		r.t.Fatalf("the loader chose slot %s: %v", name, err)
	}
	r.boots++
	r.rebooted = false
	r.Updater = New(Config{
		Slot: name, Trial: trial, Boot: strconv.Itoa(r.boots), Booted: time.Now(), Version: "program",
		Open:   func(name string) (Partition, error) { return r.slots[name], nil },
		Health: func() slot.Health { return r.health },
		Log:    slog.New(slog.DiscardHandler),
	})
}

func (r *rig) Reboot()   { r.rebooted = true }
func (r *rig) ShutDown() { r.t.Error("the machine was shut down") }

func (r *rig) judge() { r.Judge(r.t.Context(), r) }

func (r *rig) mustInstall(upload io.Reader) {
	r.t.Helper()
	if _, err := r.Install(upload); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) update(version string) {
	r.t.Helper()
	r.mustInstall(signed(r.t, version))
	r.boot()
	r.judge()
}

func (r *rig) expect(state, version, other string) {
	r.t.Helper()
	if s := r.Status(); s.State != state || s.Version != version || s.OtherVersion != other {
		r.t.Fatalf("the status is %+v, want %s %s beside %q", s, state, version, other)
	}
}
