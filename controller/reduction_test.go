package controller_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/test/rig"
)

const written = 8 << 20

func overwrite(r *rig.Rig, d block.Device, seed uint64) {
	p, stream := make([]byte, 1<<20), r.Stream(seed)
	for offset := int64(0); offset < written; offset += int64(len(p)) {
		stream.Fill(p, offset)
		r.OK(d.Write(p, offset, false))
	}
}

func TestSnapshotsDoNotSpoilTheReduction(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", written)
	d, _ := r.Attach("db")
	for n := range uint64(4) {
		overwrite(r, d, n)
		r.Must(r.Rooms().Volumes.TakeSnapshots(fmt.Sprint("s", n), "db"))
	}
	atOnce := r.Status()
	r.Finish(r.Collect(false))
	measured := r.Status()
	for n := range 4 {
		r.OK(r.Rooms().Volumes.DeleteSnapshot("db", fmt.Sprint("s", n)))
	}
	r.Finish(r.Collect(false))
	truth := r.Status()
	if math.Abs(atOnce.ReductionRatio/truth.ReductionRatio-1) > 0.15 || math.Abs(measured.ReductionRatio/truth.ReductionRatio-1) > 0.02 {
		t.Errorf("the ratio is %.2f at once, %.2f when measured, and %.2f without the snapshots", atOnce.ReductionRatio, measured.ReductionRatio, truth.ReductionRatio)
	}
	if math.Abs(measured.Savings.DeduplicationRatio-truth.Savings.DeduplicationRatio) > 0.02 {
		t.Errorf("the savings are %+v, and without the snapshots %+v", measured.Savings, truth.Savings)
	}
}

func TestFiguresAreRightAtOnce(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", 1<<30)
	d, _ := r.Attach("db")
	r.Finish(r.Collect(false)) // which gives the tables their first pages
	for seed, change := range []struct {
		name    string
		unmap   int64
		written int64
	}{{"a write", 0, written}, {"an overwrite", 0, written}, {"an unmap", written / 4, written * 3 / 4}} {
		if change.unmap > 0 {
			r.OK(d.Unmap(0, change.unmap))
		} else {
			overwrite(r, d, uint64(seed))
		}
		atOnce := r.Status()
		v, err := r.Rooms().Volumes.Get("db")
		r.OK(err)
		r.Finish(r.Collect(false))
		truth := r.Status().ReductionRatio
		if atOnce.WrittenBytes != change.written || v.WrittenBytes != change.written || math.Abs(atOnce.ReductionRatio/truth-1) > 0.15 {
			t.Errorf("after %s, the array has %d bytes and the volume %d of %d, at %.2f:1 for %.2f:1",
				change.name, atOnce.WrittenBytes, v.WrittenBytes, change.written, atOnce.ReductionRatio, truth)
		}
	}
}
