package controller_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestAFullArrayKeepsWhatTheDelayHoldsAndAdvisesOnlyWhatWorks(t *testing.T) {
	if testing.Short() {
		t.Skip("it fills an array")
	}
	r := rig.NewBlank(t, 3)
	r.OK(r.Drives.Format(drives.FormatSpec{}))
	r.SetPurgeDelay(24)
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	set := r.Rooms().Volumes
	r.CreateVolume("db", rig.FillSize)
	r.Snapshot("db", "s", 1)
	r.Fill("db", 2)
	r.CreateVolume("flood", 1<<30)
	d, _ := r.Attach("flood")
	p, noise := make([]byte, 1<<20), rand.NewChaCha8([32]byte{})
	for offset, err := int64(0), error(nil); !errors.Is(err, block.ErrFull); offset += int64(len(p)) {
		r.OK(err)
		r.Must(noise.Read(p))
		err = d.Write(p, offset, false)
	}
	r.OK(r.Rooms().Access.Detach("flood", "one"))
	r.OK(set.Delete("flood", false))
	r.OK(set.DeleteSnapshot("db", "s"))

	expectAdvice := func(advice string) {
		t.Helper()
		r.Refused(rig.ErrOf(set.Create(volumes.Spec{Name: "more", Size: new(int64(rig.FillSize))}, "")), refusal.Full, advice)
		if all := paging.All(r.Alerts); !slices.ContainsFunc(all, func(a alert.Alert) bool { return a.Kind == "array_full" && strings.Contains(a.Message, advice) }) {
			t.Errorf("no alert advises %q: %+v", advice, all)
		}
	}
	expectAdvice(": add a drive, or have someone at the machine lift the purge delay")
	r.Must(r.LiftPurgeDelay())
	expectAdvice(": purge a volume")
	r.Recovers(paging.All(set.ListDeletedSnapshots)[0], 1)
	r.OK(set.Purge("flood"))
	r.Finish(r.Collect(false))
	r.Fill("db", 3)
}
