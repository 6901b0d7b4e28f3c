package volumes_test

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

// newCachingRig returns a way to reach a write-back volume after any start. Only the test sweeps.
func newCachingRig(t *testing.T) (*rig.Rig, func() block.Device) {
	r := rig.NewManual(t)
	r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "cached", Size: new(int64(rig.FillSize)), WriteCache: volumes.WriteBack}, ""))
	_, lun := r.Attach("cached")
	return r, func() block.Device { return r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[uint16(lun)] }
}

func expectLoss(r *rig.Rig, d block.Device, untold, alerted bool) {
	r.T.Helper()
	if gotUntold, gotAlert := d.Untold(rig.IQN), r.HasAlert("writes_lost", alert.Warning); gotUntold != untold || gotAlert != alerted {
		r.T.Fatalf("the host is to be told: %t; there is an alert: %t", gotUntold, gotAlert)
	}
}

var someBlock = append(make([]byte, block.PhysicalSize-1), 1)

func TestAStartKnowsWhetherCachedChangesMayBeLost(t *testing.T) {
	write := func(r *rig.Rig, d block.Device) { r.OK(d.Write(someBlock, 0, false)) }
	sweep := func(r *rig.Rig, _ block.Device) { r.Rooms().Volumes.Sweep() }
	type steps = []func(*rig.Rig, block.Device)
	for name, c := range map[string]struct {
		steps steps
		lost  bool
	}{
		"a write":       {steps{write}, true},
		"a begun write": {steps{func(r *rig.Rig, d block.Device) { r.Must(d.BeginWrite(someBlock, 0, false)) }}, true},
		"an unmap":      {steps{func(r *rig.Rig, d block.Device) { r.OK(d.Unmap(0, 4096)) }}, true},
		"steady writes": {steps{write, sweep, write, sweep}, true},
		"a new burst":   {steps{write, sweep, sweep, write}, true},
		"a quiet spell": {steps{write, write, sweep, sweep}, false},
		"a clean stop":  {steps{write, func(r *rig.Rig, _ block.Device) { r.Stop(); r.Start() }}, false},
		"FUA":           {steps{func(r *rig.Rig, d block.Device) { r.OK(d.Write(someBlock, 0, true)) }}, false},
		"write-through": {steps{func(r *rig.Rig, _ block.Device) {
			r.Must(r.Rooms().Volumes.Change("cached", volumes.Spec{WriteCache: volumes.WriteThrough}))
		}, write}, false},
	} {
		t.Run(name, func(t *testing.T) {
			r, device := newCachingRig(t)
			for _, step := range c.steps {
				step(r, device())
			}
			r.Crash()
			expectLoss(r, device(), c.lost, c.lost)
		})
	}
}

func TestWritesAreDurableOnceTheMarkHasGone(t *testing.T) {
	r, device := newCachingRig(t)
	r.OK(device().Write(someBlock, 0, false))
	r.OK(device().Write(someBlock, 4096, false))
	r.Rooms().Volumes.Sweep()
	r.Rooms().Volumes.Sweep()
	r.Crash()
	got := make([]byte, len(someBlock))
	if r.OK(device().Read(got, 4096)); string(got) != string(someBlock) {
		t.Error("a write was lost in silence")
	}
}

func TestALossIsRememberedUntilTheHostIsTold(t *testing.T) {
	r, device := newCachingRig(t)
	r.OK(device().Write(someBlock, 0, false))
	r.Crash()
	r.Crash()
	r.Stop()
	r.Start()
	expectLoss(r, device(), true, true)
	r.Ahead.Add(int64(volumes.LossAlertTime))
	r.Rooms().Volumes.Sweep()
	r.Crash()
	expectLoss(r, device(), true, false)
	device().Told(rig.IQN)
	r.Rooms().Volumes.Sweep()
	r.Crash()
	expectLoss(r, device(), false, false)
	for key := range r.Rooms().Catalog.Scan("unflushed/") {
		t.Errorf("the record %s is left", key)
	}
}

func TestADetachEndsTheNeedToTell(t *testing.T) {
	r, device := newCachingRig(t)
	r.OK(device().Write(someBlock, 0, false))
	r.Crash()
	r.OK(r.Rooms().Access.Detach("cached", "one"))
	d, _ := r.Attach("cached")
	expectLoss(r, d, false, true)
}

func TestWritesAreDurableOnceTheCacheIsOff(t *testing.T) {
	r := rig.New(t)
	r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "db", Size: new(int64(rig.FillSize)), WriteCache: volumes.WriteBack}, ""))
	d, lun := r.Attach("db")
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{WriteCache: volumes.WriteThrough}))
	p := make([]byte, block.PhysicalSize)
	r.Stream(1).Fill(p, 0)
	r.OK(d.Write(p, 0, false))
	r.Crash()
	clear(p)
	r.OK(r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[uint16(lun)].Read(p, 0))
	r.OK(r.Stream(1).Verify(p, 0))
}

func TestTurningTheCacheOffKeepsEarlierWrites(t *testing.T) {
	r := rig.New(t)
	r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "db", Size: new(int64(rig.FillSize)), WriteCache: volumes.WriteBack}, ""))
	d, _ := r.Attach("db")
	p := make([]byte, rig.FillSize)
	r.Stream(1).Fill(p, 0)
	r.OK(d.Write(p, 0, false))
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{WriteCache: volumes.WriteThrough}))
	r.Crash()
	r.OK(r.Rooms().Access.Detach("db", "one"))
	r.Holds("db", 1)
}
