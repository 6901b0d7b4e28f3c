package bucket

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/datapath/base"
)

var seeds = flag.Int("seeds", 3, "how many lives of a bucket to run")

// persist repeats some work under cuts until it gets through, and wants all that is listed to be whole after each.
func (o *owner) persist(dice *rand.Rand, work func() error) (cuts int) {
	for ; ; cuts++ {
		o.store.cutAfter(1 + dice.IntN(8<<min(cuts, 8)))
		err := work()
		if wasCut := o.store.cutAfter(0); !wasCut {
			o.ok(err)
			return cuts
		} else if copying.NeedsAPerson(err) {
			o.Fatal("a cut link gave", err)
		}
		if all := o.list(); len(all) > 0 {
			uid := all[dice.IntN(len(all))].UID
			o.ok(o.restore(o.snapshots[slices.IndexFunc(o.snapshots, func(s image) bool { return s.UID == uid })], 0))
		}
	}
}

func (o *owner) changeAtRandom(dice *rand.Rand) {
	blocks := o.volume.SizeBytes / base.BlockSize
	switch first := dice.Int64N(blocks); dice.IntN(8) {
	case 0:
		o.unmap(first, first+dice.Int64N(blocks))
	case 1:
		o.volume.SizeBytes = (1 + dice.Int64N(2048)) * base.BlockSize
		o.unmap(o.volume.SizeBytes/base.BlockSize, math.MaxInt64)
	case 2:
		if b := o.volume.blocks[first]; b != nil && first > 0 {
			o.volume.blocks[first-1] = b
		}
	default:
		o.write(first, 1<<dice.IntN(9))
	}
}

func TestWhatIsListedIsWholeThroughAnyCuts(t *testing.T) {
	for seed := range uint64(*seeds) {
		o, dice, cuts := newOwner(t), rand.New(rand.NewPCG(seed, 2)), 0
		for range 15 {
			for range dice.IntN(6) {
				o.changeAtRandom(dice)
			}
			s, keep := o.snapshot(), dice.IntN(4)
			if dice.IntN(5) == 0 { // an old one, which may have been sent, or deleted
				s, keep = o.snapshots[dice.IntN(len(o.snapshots))], 0
			}
			cuts += o.persist(dice, func() error { return o.send(s, keep) })
			o.ok(o.restore(s, dice.Int64N(s.SizeBytes/base.BlockSize)))
			if all := o.list(); dice.IntN(3) == 0 {
				o.ok(o.bucket().Delete(t.Context(), &all[dice.IntN(len(all))].Snapshot))
			}
			if dice.IntN(3) > 0 {
				cuts += o.persist(dice, o.tidy)
			}
		}
		if found := o.verify(); len(found) > 0 || cuts == 0 {
			t.Fatal(cuts, found)
		}
		for _, b := range o.list() {
			o.ok(o.restore(o.snapshots[slices.IndexFunc(o.snapshots, func(s image) bool { return s.UID == b.UID })], 0))
			o.ok(o.bucket().Delete(t.Context(), &b.Snapshot))
		}
		if o.ok(o.tidy()); len(o.store.objects) != 4 {
			t.Fatal("these are left beside the key and the ledger:", slices.Sorted(maps.Keys(o.store.objects)))
		}
	}
}

func TestAnInterruptedSendGoesOnFromItsLastPack(t *testing.T) {
	o := newOwner(t)
	o.write(0, 2048)
	s := o.snapshot()
	for o.store.cutAfter(16); o.send(s, 0) != nil; o.store.cutAfter(16) {
		if o.store.written > 64<<20 {
			t.Fatal("it gets nowhere")
		}
	}
	o.store.cutAfter(0)
	if o.ok(o.restore(s, 0)); o.store.written > o.store.size()*102/100 {
		t.Errorf("%d bytes were written for %d", o.store.written, o.store.size())
	}
}

func TestRetentionBoundsSpaceCopyingAndTheLengthOfAChain(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs a volume that is too large to be merged every time")
	}
	const blocks, changed, sends = 5 * fewBlocks / 4, 32, 60
	o := newOwner(t)
	o.volume.SizeBytes = blocks * base.BlockSize
	o.write(0, blocks)
	o.ok(o.send(o.snapshot(), 2))
	whole := o.store.size()
	for i := range int64(sends) {
		o.write(i*changed, changed)
		o.ok(o.send(o.snapshot(), 2))
		if o.ok(o.tidy()); o.store.size() > whole*14/10 || len(o.ledger().Layers) > longRun+4 || len(o.list()) != 2 {
			t.Fatalf("send %d: %d bytes for %d, in %d layers", i, o.store.size(), whole, len(o.ledger().Layers))
		}
	}
	if o.ok(o.restore(o.snapshots[sends], 0)); o.store.written > 4*whole {
		t.Errorf("%d bytes were written, for a volume of %d", o.store.written, whole)
	}
	o.unmap(0, blocks)
	o.ok(o.send(o.snapshot(), 1))
	if o.ok(o.tidy()); o.store.size() > whole/100 {
		t.Errorf("an empty volume takes %d bytes", o.store.size())
	}
}

func TestEveryDamagedOrMissingObjectIsNamedAndGivesNoWrongBytes(t *testing.T) {
	o := newOwner(t)
	for i := range int64(2) {
		o.write(i*20, 100)
		o.ok(o.send(o.snapshot(), 0))
	}
	sound, names := o.store.objects, slices.Sorted(maps.Keys(o.store.objects))
	for i, name := range names {
		object := sound[name]
		flipped := func(at int) []byte { b := bytes.Clone(object); b[at] ^= 1; return b }
		for _, spoiled := range [][]byte{nil, object[:len(object)-1], flipped(20), flipped(len(object) / 2), sound[names[(i+2)%len(names)]]} {
			o.store.objects = maps.Clone(sound)
			if o.store.objects[name] = spoiled; spoiled == nil {
				delete(o.store.objects, name)
			}
			err, isPack := o.restore(o.snapshots[0], 0), strings.Contains(name, "layers/")
			if err != nil && (!isPack || !strings.Contains(err.Error(), name) || !copying.NeedsAPerson(err)) {
				t.Fatalf("without %s: %v", name, err)
			}
			if found := o.verify(); len(found) != 1 || !strings.Contains(found[0].Error(), name+" ") {
				t.Fatalf("without %s: %v", name, found)
			}
			if all := o.list(); all[1].Damaged != isPack {
				t.Fatalf("without %s: %+v", name, all)
			}
			for _, s := range o.snapshots {
				o.ok(errors.Join(o.send(s, 0), o.restore(s, 0)))
			}
			if o.ok(o.tidy()); len(o.verify()) > 0 {
				t.Fatalf("sending again has not mended %s", name)
			}
		}
	}
}

func TestAPurgeDelayKeepsWhatIsDeleted(t *testing.T) {
	o := newOwner(t)
	o.delay = time.Hour
	for range 2 {
		o.write(0, 10)
		o.ok(o.send(o.snapshot(), 1))
	}
	o.delay, o.now.Wall = 0, o.now.Wall.AddDate(1, 0, 0)
	o.ok(errors.Join(o.bucket().Delete(t.Context(), &o.snapshots[0].Snapshot), o.tidy(), o.restore(o.snapshots[0], 0)))
	if all := o.list(); !all[0].Deleted || all[1].Deleted {
		t.Fatalf("%+v", all)
	}
	o.now.Age += clock.Age(time.Hour)
	if o.ok(o.tidy()); len(o.list()) != 1 {
		t.Fatalf("%+v", o.list())
	}
}

func TestAFetchThatAMergeOvertakesTriesAgain(t *testing.T) {
	o := newOwner(t)
	for i := range int64(2) {
		o.write(i*5, 10)
		o.ok(o.send(o.snapshot(), 1))
	}
	source, err := o.bucket().Source(t.Context(), &o.snapshots[1].Snapshot)
	o.ok(errors.Join(err, o.tidy()))
	if _, _, err := source.Changes(t.Context(), 0); err == nil || copying.NeedsAPerson(err) || o.list()[0].Damaged {
		t.Fatal(err)
	}
}

func TestAMergeThatHasNoRoomGivesBackWhatItTook(t *testing.T) {
	o := newOwner(t)
	for _, count := range []int64{500, 5} {
		o.write(0, count)
		o.ok(o.send(o.snapshot(), 1))
	}
	before := o.store.size()
	o.store.room = before * 3 / 2
	if err := o.tidy(); !copying.NeedsAPerson(err) || o.store.size() > before*101/100 {
		t.Fatal(before, o.store.size(), err)
	}
	o.store.room = 0
	if o.ok(errors.Join(o.tidy(), o.restore(o.snapshots[1], 0))); len(o.ledger().Layers) != 1 {
		t.Error("it was not merged later")
	}
}

func TestAnUnfinishedLayerIsKeptWhileSomeoneMayWantIt(t *testing.T) {
	o := newOwner(t)
	_, err := o.bucket().Begin(t.Context(), copying.Offer{Snapshot: o.snapshot().Snapshot})
	o.ok(err)
	o.config.Sending = func(catalog.UID) bool { return true }
	for i, step := range []func(){
		func() { o.now.Age = o.now.Age.Add(2 * Patience) },
		func() { o.config.Array = "another" },
		func() { o.now.Wall = o.now.Wall.AddDate(1, 0, 0) },
		func() { o.now.Age = o.now.Age.Add(Patience) },
	} {
		step()
		if o.ok(o.tidy()); (len(o.ledger().Layers) == 0) != (i == 3) {
			t.Fatal("step", i, o.ledger().Layers)
		}
	}
}

func TestNoTitlePassesToAnotherBackupAndNoSpareGoesBack(t *testing.T) {
	o := newOwner(t)
	o.ok(o.send(o.snapshot(), 0))
	early, twin := o.ledger(), o.snapshot()
	twin.Name = o.snapshots[0].Name
	o.ok(o.send(twin, 0))
	first := o.list()[0]
	o.ok(o.bucket().Delete(t.Context(), &first.Snapshot))
	o.ok(o.bucket().advanceSpare(t.Context(), ledgerName(twin.Family)+spare, early))
	delete(o.store.objects, ledgerName(twin.Family))
	if left := o.list(); len(left) != 1 || left[0].UID != twin.UID || left[0].Title() == first.Title() {
		t.Errorf("%+v", left)
	}
}

func TestTheKeyIsNeverReplacedAndNeverLeftOut(t *testing.T) {
	o := newOwner(t)
	refused := func(store *memory, typed, words string) {
		t.Helper()
		if _, err := Unlock(t.Context(), store, typed, cheap); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	refused(o.store, "another passphrase", "not their passphrase")
	refused(&memory{objects: map[string][]byte{}, careless: true}, passphrase, "ignores If-Match")
	clear(o.store.objects)
	o.write(0, 10)
	o.ok(o.send(o.snapshot(), 0))
	delete(o.store.objects, keyName)
	o.unlock()
	o.ok(o.restore(o.snapshots[0], 0))
	for name, object := range o.store.objects {
		if bytes.Contains(object, []byte(`"db"`)) || bytes.Contains(object, o.config.Key.Secret) {
			t.Error(name, "is not sealed")
		}
	}
	delete(o.store.objects, keyName+spare)
	refused(o.store, passphrase, "basalt/key cannot be used")

	clear(o.store.objects)
	_, err := Unlock(t.Context(), o.store, passphrase, cheap)
	if o.ok(err); !copying.NeedsAPerson(o.send(o.snapshot(), 0)) {
		t.Error("it wrote under the old key")
	}
}

func FuzzLedger(f *testing.F) {
	a, b := copying.Snapshot{UID: catalog.UID{1}, Family: catalog.UID{1}, Volume: "v", Name: "a", SizeBytes: 4096}, catalog.UID{2}
	seed, _ := json.Marshal(ledger{1, []*layer{{State: hidden, Snapshot: a, Parent: a.UID}, {ID: b, State: listed, Snapshot: a, Parent: a.UID, Tally: pack.Tally{Changed: 1}}}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, plain []byte) {
		_, _ = decodeKey(plain)
		if g, err := decodeLedger(plain); err == nil {
			bucket := New(t.Context(), Config{Now: func() clock.Reading { return clock.Reading{} }, Delay: func() time.Duration { return 0 }, Sending: func(catalog.UID) bool { return false }})
			listed := fmt.Sprint(g.backups())
			if _, _ = bucket.plan(g); fmt.Sprint(g.backups()) != listed && !bytes.Contains(bytes.ToLower(plain), []byte("deleted")) {
				t.Error("tidying has changed the list")
			}
		}
	})
}
