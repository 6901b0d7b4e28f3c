package scsi

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const readSpaceLog = "4d 00 4c 00 00 0000 00ff 00"

// fill makes the array 200 MiB large, which is 100 of the pages' units.
func (h *host) fill(percent int64) {
	h.nexus.target.Gauge.Set(block.Space{Used: percent << 21, Usable: 100 << 21, Thresholds: [2]float64{0.75, 0.85}})
}

func TestEachPathIsWarnedOnceForEachThreshold(t *testing.T) {
	h, softThreshold := newHost(t), checkCondition(0x06, 0x3807)
	other := h.path("second")
	for _, step := range []struct {
		percent int64
		warned  bool
	}{{74, false}, {75, true}, {74, false}, {76, false}, {85, true}, {80, false}, {86, true}, {72, false}, {75, true}} {
		h.fill(step.percent)
		for _, path := range []*host{h, other} {
			path.expect(good, 1, testUnitReady)
			if path.expect(good, 1, readFirst); step.warned {
				path.expect(softThreshold, 1, writeFirst, sector...)
				if used := be.Uint32(path.expect(good, 1, readSpaceLog)[20:]); int64(used) != step.percent {
					t.Errorf("warned at %d%%, and the log says %d", step.percent, used)
				}
			}
			path.expect(good, 1, writeFirst, sector...)
		}
	}
	h.path("late").expect(softThreshold, 1, writeFirst, sector...)
	h.fill(90)
	h.fill(10)
	h.expect(good, 1, writeFirst, sector...) // the warning has outlived its cause
}

func TestThePagesThatAdvertiseThresholds(t *testing.T) {
	const thresholds = "5c 02 001c 00 0000000000000000000000  81 02 0000 0000004b  81 02 0000 00000055"
	h := newHost(t)
	h.fill(80)
	h.expectBytes(h.expect(good, 1, "12 01 b2 0040 00"), "00 b2 0004 0c e4 02 00")
	h.expectBytes(h.expect(good, 1, "1a 08 1c 02 ff 00"), "23 00 10 00"+thresholds)
	h.expectBytes(h.expect(good, 1, "1a 08 1c ff ff 00"), "2f 00 10 00  1c 0a 08 000000000000000000"+thresholds)
	h.expectBytes(h.expect(good, 1, "1a 08 5c 02 ff 00")[4:24], "5c 02 001c 00 0000000000000000000000  00000000")
	if plain, all := h.expect(good, 1, "1a 08 3f 00 ff 00"), h.expect(good, 1, "1a 08 3f ff ff 00"); len(all) != len(plain)+32 {
		t.Errorf("all pages take %d bytes, and %d with their subpages", len(plain), len(all))
	}
	h.expect(invalidField(3), 1, "1a 08 08 02 ff 00")

	h.expectBytes(h.expect(good, 1, "4d 00 40 00 00 0000 00ff 00"), "80 00 0002 00 0c")
	h.expectBytes(h.expect(good, 1, readSpaceLog), "8c 00 0018  0001 03 08 00000014 02000000  0002 03 08 00000050 02000000")
	h.expectBytes(h.expect(good, 1, "4d 00 4c 00 00 0002 00ff 00"), "8c 00 000c  0002 03 08 00000050 02000000")
	h.expect(invalidField(5), 1, "4d 00 4c 00 00 0003 00ff 00")
	h.expect(invalidField(2), 1, "4d 00 4d 00 00 0000 00ff 00")
	h.expect(invalidField(1), 1, "4d 01 4c 00 00 0000 00ff 00")
}
