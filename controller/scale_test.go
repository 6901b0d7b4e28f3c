package controller

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/block"
)

func TestAThousandVolumesAndTenThousandSnapshots(t *testing.T) {
	const volumes, snapshotsEach = 1000, 10
	r := newRig(t)
	var names []string
	for n := range volumes {
		names = append(names, fmt.Sprintf("%s%04d", strings.Repeat("v", MaxNameLength-4), n))
		r.create(names[n], 1<<40)
	}
	for n := range snapshotsEach {
		r.fill(names[n], uint64(n+1))
		r.must(r.a().TakeSnapshots(fmt.Sprint(strings.Repeat("s", MaxNameLength-1), n), names...))
	}
	r.crash()

	var listed []string
	for at := (Cursor{Limit: 300}); ; {
		page := r.a().Volumes(at)
		for _, v := range page.Items {
			if listed = append(listed, v.Name); v.Snapshots != snapshotsEach {
				t.Fatalf("%s has %d snapshots", v.Name, v.Snapshots)
			}
		}
		if at.After = page.Next; at.After == "" {
			break
		}
		r.ok(r.a().DeleteVolume(page.Next, true)) // the cursor's own volume may go
	}
	if !slices.Equal(listed, names) {
		t.Fatalf("the pages list %d volumes, or in another order", len(listed))
	}
	r.finish(r.Collect(false))
	r.holds(names[3], 4)

	// Work in proportion to the objects would allocate in proportion too. So does a checkpoint,
	// which may fall in any one try.
	least := float64(volumes)
	for range 5 {
		least = min(least, testing.AllocsPerRun(1, func() {
			r.must(r.a().TakeSnapshots("extra", names[0]))
			r.ok(r.a().DeleteSnapshot(names[0], "extra"))
		}))
	}
	if least >= volumes/2 {
		t.Errorf("taking and deleting one snapshot makes %.0f allocations", least)
	}
}

func TestAVolumeWithManySnapshotsIsPurged(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	for n := range purgeBatch + 1 {
		r.must(r.a().TakeSnapshots(fmt.Sprint(n), "db"))
	}
	r.ok(r.a().DeleteVolume("db", true))
	r.crash()
	if r.a().snapshots != 0 || r.a().volumes.Len() != 0 {
		t.Fatalf("%d snapshots and %d volumes are left", r.a().snapshots, r.a().volumes.Len())
	}
}

func TestAPebibyteCostsNothingUntilWritten(t *testing.T) {
	const size, last = 1 << 50, 1<<50 - block.PhysicalSize
	r := newRig(t)
	r.create("huge", size)
	d, lun := r.attach("huge")
	p := make([]byte, block.PhysicalSize)
	r.stream(1).Fill(p, 0)
	r.ok(d.Write(p, last, false))
	r.crash()
	r.finish(r.Collect(false))

	d = r.a().Masking(ISCSI).Units(testIQN)[uint16(lun)]
	clear(p)
	r.ok(d.Read(p, last))
	r.ok(r.stream(1).Verify(p, 0))
	if s := r.Status(); s.WrittenBytes != block.PhysicalSize || s.StoredBytes > 64<<10 {
		t.Fatalf("one block at the end makes %d bytes written and %d stored", s.WrittenBytes, s.StoredBytes)
	}
}
