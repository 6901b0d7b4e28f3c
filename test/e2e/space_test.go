package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

func TestTheGoTreeIsReducedAndItsSpaceComesBack(t *testing.T) {
	s := serve(t)
	s.compressFully()
	first := s.fill("first", s.goTree())
	one := s.collect(false)
	if t.Logf("inline: %+v", one); one.ReductionRatio < 2.4 {
		t.Errorf("stored at %.2f:1, want 2.4:1", one.ReductionRatio)
	}

	second := s.fill("second", s.goTree())
	two := s.collect(false)
	if t.Logf("two copies: %+v", two); two.WrittenBytes != 2*one.WrittenBytes || 50*(two.StoredBytes-one.StoredBytes) >= one.StoredBytes {
		t.Errorf("a second copy took the stored bytes from %d to %d, want under 2%% more", one.StoredBytes, two.StoredBytes)
	}
	s.verify(first, second)

	s.purge("first")
	deep := s.collect(true)
	if t.Logf("deep: %+v", deep); deep.ReductionRatio < 3.5 {
		t.Errorf("after a deep collect, stored at %.2f:1, want 3.5:1", deep.ReductionRatio)
	}
	s.finish()
	s.restart()
	s.verify(second)

	s.purge("second")
	empty := s.collect(false)
	if t.Logf("empty: %+v", empty); empty.WrittenBytes != 0 || 100*empty.StoredBytes >= two.StoredBytes {
		t.Errorf("with no volumes, %d bytes are stored; the peak was %d", empty.StoredBytes, two.StoredBytes)
	}
	s.finish()
}

func TestAFullArrayHasAWayOut(t *testing.T) {
	const piece = 8 << 20
	s := serve(t, "--drives", "3")
	noise := func(size int64, seed uint64) string {
		return s.image(size, realdata.Options{Seed: seed, Incompressible: 1})
	}
	kept := s.fill("kept", s.smallImage(1))
	s.fill("hog", noise(s.array().UsableBytes/2&^4095, 2))
	spare := s.provision("spare", piece)

	var pieces []filled
	var refusal error
	warned := false
	for n := 0; refusal == nil; n++ {
		warned = warned || slices.Contains(s.list("/alerts", "kind"), "array_filling")
		next := filled{image: noise(piece, uint64(10+n))}
		if next.Disk, refusal = s.Provision(s.ctx, fmt.Sprint("piece", n), piece); refusal == nil {
			refusal = next.WriteImage(s.ctx, next.image)
		}
		if refusal == nil {
			pieces = append(pieces, next)
		}
	}
	if kinds := s.list("/alerts", "kind"); !warned || !slices.Contains(kinds, "array_full") {
		t.Fatalf("warned first: %v; then %v, with the alerts %v and %+v", warned, refusal, kinds, s.array())
	}

	s.Kill()
	s.restart()
	s.verify(append(pieces, kept)...)
	s.refusedAsFull(spare, noise(piece, 3))

	s.purge("hog")
	fresh := s.fill("fresh", noise(4*piece, 4))
	s.verify(kept, fresh)
	s.finish()
}

// refusedAsFull wants sense key 7 with 27/07, which libiscsi prints as numbers after their names.
func (s *scene) refusedAsFull(disk harness.Disk, image string) {
	s.t.Helper()
	err := disk.WriteImage(s.ctx, image)
	if err == nil || !strings.Contains(err.Error(), "(7)") || !strings.Contains(err.Error(), "(0x2707)") {
		s.t.Fatalf("writing to a full array: %v", err)
	}
}

// compressFully is for tests of ratios, since the tests beside them may saturate the processors.
func (s *scene) compressFully() { s.ok(s.Set(s.ctx, harness.Object{"light_compression": false})) }
