package journal

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/shelf/shelftest"
)

const (
	ringSize = 256 << 10
	// A small commit is copied, and a wide one has three data shards.
	small, wide = 100, 2*shardTarget + 1
)

// rings is a journal on simulated drives, with the commits that it should replay from start.
type rings struct {
	*Writer
	t       testing.TB
	layout  shelf.Layout
	power   *simdrive.Power
	drives  []*simdrive.Drive
	random  *rand.ChaCha8
	start   Position
	commits [][]byte
	// unsettled goes in the headers of new commits.
	unsettled uint8
}

func newRings(t testing.TB, drives, parity int) *rings {
	r := &rings{
		t: t, layout: shelf.Layout{Parity: parity, RingSize: ringSize, UnitSize: ringSize},
		power: simdrive.NewPower(1), random: rand.NewChaCha8([32]byte{}), start: Position{Nonce: 7},
	}
	for range drives {
		r.drives = append(r.drives, r.power.NewDrive("ring", shelf.LabelArea+ringSize))
	}
	r.Writer = NewWriter(r.shelfWithout(0))
	return r
}

func (r *rings) shelfWithout(missing shelf.Set) *shelf.Shelf {
	return shelftest.Writable(r.t, r.layout, r.drives, missing)
}

func (r *rings) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rings) tryCommit(size int) error {
	payload := make([]byte, size)
	_, _ = r.random.Read(payload)
	err := r.NewLane().Commit(Position{r.start.Nonce, r.start.Sequence + uint64(len(r.commits))}, r.unsettled, payload)
	if err == nil {
		r.commits = append(r.commits, payload)
	}
	return err
}

// commit returns the offset of the commit's shard on each drive that has one.
func (r *rings) commit(size int) map[shelf.Slot]int64 {
	r.t.Helper()
	before, shards := r.Mark(), map[shelf.Slot]int64{}
	r.must(r.tryCommit(size))
	for slot, head := range r.Mark() {
		if head != before[slot] {
			shards[shelf.Slot(slot)] = shelf.LabelArea + before[slot]
		}
	}
	return shards
}

// spoil flips a bit at the given place in all but keep of a commit's shards.
func (r *rings) spoil(shards map[shelf.Slot]int64, at, keep int) {
	block := buffer.Aligned(base.BlockSize)
	for slot, d := range r.drives {
		if offset, ok := shards[shelf.Slot(slot)]; ok {
			if keep--; keep < 0 {
				r.must(drive.Do(d, drive.Read, offset, block))
				block[at] ^= 1
				r.must(drive.Do(d, drive.WriteDurable, offset, block))
			}
		}
	}
}

func (r *rings) replay(missing shelf.Set) (found [][]byte, err error) {
	remains, next := Search(r.shelfWithout(missing), r.start), r.start.Sequence
	for sequence, payload := range remains.Commits(next) {
		if sequence != next {
			break
		}
		found, next = append(found, bytes.Clone(payload)), next+1
	}
	if remains.Acknowledged() > next {
		err = fmt.Errorf("%w: commit %d is lost", base.ErrDamaged, next)
	}
	return found, err
}

func (r *rings) expect(missing shelf.Set, want [][]byte) {
	r.t.Helper()
	if found, err := r.replay(missing); err != nil || !slices.EqualFunc(found, want, bytes.Equal) {
		r.t.Fatalf("without drives %b: replayed %d commits that are not the %d wanted: %v", missing, len(found), len(want), err)
	}
}

func TestAnyParityRingsMayBeLost(t *testing.T) {
	for parity := 1; parity <= 3; parity++ {
		r := newRings(t, parity+3, parity)
		for _, size := range []int{1, base.BlockSize - headerSize, base.BlockSize - headerSize + 1, wide, shardTarget + 1, small} {
			r.commit(size)
		}
		r.power.Restore() // drops whatever is not durable
		for missing := range shelf.Slot(len(r.drives)).Only() {
			if missing.Len() == parity {
				r.expect(missing, r.commits)
			}
		}
	}
}

// ruins are the ways to lose a commit. Each leaves one shard too few.
var ruins = []struct {
	name           string
	size, at, keep int
}{
	{"headers of a small commit", small, 8, 0},
	{"bodies of a small commit", small, headerSize, 0},
	{"headers of a wide commit", wide, 8, 2},
	{"bodies of a wide commit", wide, headerSize, 2},
}

func TestRingsFillEvenly(t *testing.T) {
	const drives, copies = 6, 3
	r := newRings(t, drives, copies-1)
	for range drives * ringSize / base.BlockSize / copies {
		r.commit(small)
		mark := r.Mark()
		if spread := slices.Max(mark[:drives]) - slices.Min(mark[:drives]); spread > ringSize/turns {
			t.Fatalf("the rings are filled to %v", mark[:drives])
		}
	}
}

func TestTornTailIsDropped(t *testing.T) {
	for _, ruin := range ruins {
		t.Run(ruin.name, func(t *testing.T) {
			r := newRings(t, 5, 2)
			r.commit(small)
			last := r.commit(ruin.size)
			r.spoil(last, ruin.at, ruin.keep+1)
			r.expect(0, r.commits)
			r.spoil(last, ruin.at+1, ruin.keep)
			r.expect(0, r.commits[:1])
		})
	}
}

func TestLostMiddleCommitIsAnError(t *testing.T) {
	for _, ruin := range ruins {
		t.Run(ruin.name, func(t *testing.T) {
			r := newRings(t, 5, 2)
			r.commit(small)
			r.spoil(r.commit(ruin.size), ruin.at, ruin.keep)
			r.spoil(r.commit(wide), 8, 1) // any trace of a later commit is proof
			found, err := r.replay(0)
			if len(found) != 1 || !errors.Is(err, base.ErrDamaged) || !strings.Contains(err.Error(), "commit 1 ") {
				t.Fatalf("replayed %d commits: %v", len(found), err)
			}
		})
	}
}

func TestRingsWrapAndNeverOverwriteWhatIsNeeded(t *testing.T) {
	r, sizes := newRings(t, 4, 1), rand.New(rand.NewPCG(1, 0))
	for r.Mark()[0] < 5*ringSize {
		r.commit(1 + sizes.IntN(shardTarget/2))
		mark, replaced := r.Mark(), len(r.commits)
		var err error
		for err == nil {
			err = r.tryCommit(1 + sizes.IntN(wide))
		}
		if !errors.Is(err, ErrNoRoom) || r.Fill() < 0.5 {
			t.Fatalf("at a fill of %.2f: %v", r.Fill(), err)
		}
		r.expect(0, r.commits)
		for _, mark := range []Mark{mark, r.Mark()} { // a part, and then the rest
			r.Trim(mark)
			r.start.Sequence, r.commits = r.start.Sequence+uint64(replaced), r.commits[replaced:]
			r.expect(0, r.commits)
			replaced = len(r.commits)
		}
	}
	r.commit(MaxCommit(ringSize))
	r.expect(0, r.commits)
}

func TestCommitsOfAnEarlierStartAreIgnored(t *testing.T) {
	r := newRings(t, 3, 2)
	for range 5 {
		r.commit(small)
	}
	r.Writer, r.start.Nonce, r.commits = NewWriter(r.shelfWithout(0)), r.start.Nonce+1, nil
	r.expect(0, nil)
	r.commit(small)
	r.expect(0, r.commits)
}

func TestCommitGoesRoundAFailedDriveWithFullParity(t *testing.T) {
	r := newRings(t, 4, 1)
	r.drives[0].SetFault(simdrive.FailsWrites)
	r.commit(wide)
	for slot := range shelf.Slot(4) {
		r.expect(1|slot.Only(), r.commits)
	}
	r.drives[1].SetFault(simdrive.Dead)
	r.drives[2].SetFault(simdrive.Dead)
	if err := r.tryCommit(small); !errors.Is(err, base.ErrReadOnly) {
		t.Fatalf("with one drive left: %v", err)
	}
}
