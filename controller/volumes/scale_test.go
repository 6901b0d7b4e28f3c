package volumes_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestAThousandVolumesAndTenThousandSnapshots(t *testing.T) {
	const count, snapshotsEach = 1000, 10
	r := rig.New(t)
	var names []string
	for n := range count {
		names = append(names, fmt.Sprintf("%s%04d", strings.Repeat("v", catalog.MaxNameLength-4), n))
		r.CreateVolume(names[n], 1<<40)
	}
	for n := range snapshotsEach {
		r.Fill(names[n], uint64(n+1))
		r.Must(r.Rooms().Volumes.TakeSnapshots(fmt.Sprint(strings.Repeat("s", catalog.MaxNameLength-1), n), names...))
	}
	r.Crash()

	var listed []string
	for at := (paging.Cursor{Limit: 300}); ; {
		page := r.Rooms().Volumes.List(at)
		for _, v := range page.Items {
			if listed = append(listed, v.Name); v.Snapshots != snapshotsEach {
				t.Fatalf("%s has %d snapshots", v.Name, v.Snapshots)
			}
		}
		if at.After = page.Next; at.After == "" {
			break
		}
		r.OK(r.Rooms().Volumes.Delete(page.Next, true)) // the cursor's own volume may go
	}
	if !slices.Equal(listed, names) {
		t.Fatalf("the pages list %d volumes, or in another order", len(listed))
	}
	r.Finish(r.Collect(false))
	r.Holds(names[3], 4)

	// Work in proportion to the objects would allocate in proportion too. So does a checkpoint,
	// which may fall in any one try.
	least := float64(count)
	for range 5 {
		least = min(least, testing.AllocsPerRun(1, func() {
			r.Must(r.Rooms().Volumes.TakeSnapshots("extra", names[0]))
			r.OK(r.Rooms().Volumes.DeleteSnapshot(names[0], "extra"))
		}))
	}
	if least >= count/2 {
		t.Errorf("taking and deleting one snapshot makes %.0f allocations", least)
	}
}

func TestAVolumeWithManySnapshotsIsPurged(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	for n := range volumes.DestroyBatch + 1 {
		r.Must(r.Rooms().Volumes.TakeSnapshots(fmt.Sprint(n), "db"))
	}
	r.OK(r.Rooms().Volumes.Delete("db", true))
	r.Crash()
	if left, snapshots, _ := r.Rooms().Volumes.Counts(); left != 0 || snapshots != 0 {
		t.Fatalf("%d snapshots and %d volumes are left", snapshots, left)
	}
}

func TestAPebibyteCostsNothingUntilWritten(t *testing.T) {
	const size, last = 1 << 50, 1<<50 - block.PhysicalSize
	r := rig.New(t)
	r.CreateVolume("huge", size)
	d, lun := r.Attach("huge")
	p := make([]byte, block.PhysicalSize)
	r.Stream(1).Fill(p, 0)
	r.OK(d.Write(p, last, false))
	r.Crash()
	r.Finish(r.Collect(false))

	d = r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[uint16(lun)]
	clear(p)
	r.OK(d.Read(p, last))
	r.OK(r.Stream(1).Verify(p, 0))
	if s := r.Status(); s.WrittenBytes != block.PhysicalSize || s.StoredBytes > 64<<10 {
		t.Fatalf("one block at the end makes %d bytes written and %d stored", s.WrittenBytes, s.StoredBytes)
	}
}
