package controller

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/block"
)

// newCachingRig returns a way to reach a write-back volume after any start. Only the test sweeps, until it restarts.
func newCachingRig(t *testing.T) (*rig, func() block.Device) {
	r := newRig(t)
	r.must(r.a().CreateVolume(VolumeSpec{Name: "cached", Size: new(int64(testData)), WriteCache: WriteBack}, ""))
	_, lun := r.attach("cached")
	r.Controller.stop()
	r.chores.Wait()
	return r, func() block.Device { return r.a().Masking(ISCSI).Units(testIQN)[uint16(lun)] }
}

func (r *rig) expectLoss(d block.Device, untold, alert bool) {
	r.t.Helper()
	if gotUntold, gotAlert := d.Untold(testIQN), r.hasAlert("writes_lost", Warning); gotUntold != untold || gotAlert != alert {
		r.t.Fatalf("the host is to be told: %t; there is an alert: %t", gotUntold, gotAlert)
	}
}

var someBlock = append(make([]byte, block.PhysicalSize-1), 1)

func TestAStartKnowsWhetherCachedChangesMayBeLost(t *testing.T) {
	write := func(r *rig, d block.Device) { r.ok(d.Write(someBlock, 0, false)) }
	sweep := func(r *rig, _ block.Device) { r.a().sweepUnflushed(false) }
	type steps = []func(*rig, block.Device)
	for name, c := range map[string]struct {
		steps steps
		lost  bool
	}{
		"a write":       {steps{write}, true},
		"a begun write": {steps{func(r *rig, d block.Device) { r.must(d.BeginWrite(someBlock, 0, false)) }}, true},
		"an unmap":      {steps{func(r *rig, d block.Device) { r.ok(d.Unmap(0, 4096)) }}, true},
		"steady writes": {steps{write, sweep, write, sweep}, true},
		"a new burst":   {steps{write, sweep, sweep, write}, true},
		"a quiet spell": {steps{write, write, sweep, sweep}, false},
		"a clean stop":  {steps{write, func(r *rig, _ block.Device) { r.stop(); r.start() }}, false},
		"FUA":           {steps{func(r *rig, d block.Device) { r.ok(d.Write(someBlock, 0, true)) }}, false},
		"write-through": {steps{func(r *rig, _ block.Device) {
			r.must(r.a().ChangeVolume("cached", VolumeSpec{WriteCache: WriteThrough}))
		}, write}, false},
	} {
		t.Run(name, func(t *testing.T) {
			r, device := newCachingRig(t)
			for _, step := range c.steps {
				step(r, device())
			}
			r.crash()
			r.expectLoss(device(), c.lost, c.lost)
		})
	}
}

func TestWritesAreDurableOnceTheMarkHasGone(t *testing.T) {
	r, device := newCachingRig(t)
	r.ok(device().Write(someBlock, 0, false))
	r.ok(device().Write(someBlock, 4096, false))
	r.a().sweepUnflushed(false)
	r.a().sweepUnflushed(false)
	r.crash()
	got := make([]byte, len(someBlock))
	if r.ok(device().Read(got, 4096)); string(got) != string(someBlock) {
		t.Error("a write was lost in silence")
	}
}

func TestALossIsRememberedUntilTheHostIsTold(t *testing.T) {
	r, device := newCachingRig(t)
	r.ok(device().Write(someBlock, 0, false))
	r.crash()
	r.crash()
	r.stop()
	r.start()
	r.expectLoss(device(), true, true)
	r.ahead.Add(int64(lossAlertTime))
	r.a().sweepUnflushed(false)
	r.crash()
	r.expectLoss(device(), true, false)
	device().Told(testIQN)
	r.a().sweepUnflushed(false)
	r.crash()
	r.expectLoss(device(), false, false)
	r.ok(unflushedRecords.Each(r.a(), func(string, unflushedRecord) error { return errOrphan }))
}

func TestADetachEndsTheNeedToTell(t *testing.T) {
	r, device := newCachingRig(t)
	r.ok(device().Write(someBlock, 0, false))
	r.crash()
	r.ok(r.a().Detach("cached", "one"))
	d, _ := r.attach("cached")
	r.expectLoss(d, false, true)
}
