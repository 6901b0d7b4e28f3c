package workload_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/rig"
)

// A scene is an array with the volume "db", attached to the host "one". Only the test takes samples.
type scene struct{ *rig.Rig }

func newScene(t *testing.T, count int, driveSize int64) scene {
	s := scene{rig.NewBlank(t, 0)}
	s.Stop()
	for n := range count {
		s.Plug(s.Power.NewDrive(rig.Slot(n), driveSize))
	}
	s.Adjust = func(c *controller.Config) { c.ManualChores = true }
	s.Start()
	s.OK(s.Drives.Format(drives.FormatSpec{Parity: count / 3}))
	s.Must(s.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	s.CreateVolume("db", 1<<30)
	s.Attach("db")
	return s
}

const small, large = 256 << 20, 16 << 30

func (s scene) device() block.Device { return s.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[1] }

func (s scene) read(commands int) {
	for d, p := s.device(), make([]byte, 4096); commands > 0; commands-- {
		s.OK(d.Read(p, 0))
	}
}

// pass lets time pass, and ends it with a sample and any save that is due.
func (s scene) pass(d time.Duration) {
	s.Ahead.Add(int64(d))
	s.Rooms().History.Sample()
	s.Rooms().History.SaveIfDue()
}

// readAndSave takes two minutes, since a minute is saved only once it has ended.
func (s scene) readAndSave(commands int) {
	s.read(commands)
	s.pass(time.Minute)
	s.pass(time.Minute)
}

// crowd counts as though so many volumes on 100 hosts were read, each as many KiB as its number says.
func (s scene) crowd(volumes catalog.ID) {
	for n := range volumes {
		flow := s.Rooms().Volumes.Ledger().Flow(stats.Pair{Volume: 1e6 + n, Host: 2e6 + n%100})
		flow.Count(stats.Read, int(n)<<10, clock.Uptime())
	}
}

func (s scene) rank(q workload.Question) workload.Ranking {
	s.T.Helper()
	r, err := s.Rooms().History.Rank(q)
	s.OK(err)
	return r
}

func (s scene) history(of workload.Filter, span string) []workload.Sample {
	s.T.Helper()
	h, err := s.Rooms().History.Of(of, span)
	s.OK(err)
	return h.Samples
}

// expectReads wants so many from "one" to "db" in a span.
func (s scene) expectReads(span string, want float64) {
	s.T.Helper()
	r, got := s.rank(workload.Question{Span: span, Volume: "db", Host: "one"}), 0.0
	for _, pair := range r.Pairs {
		got += pair.ReadIOPS * r.Seconds
	}
	if math.Abs(got-want) > 0.5 {
		s.T.Errorf("over %s there were %.1f reads, not %.0f", span, got, want)
	}
}

func (s scene) driveChanges() (total int64) {
	for _, d := range s.Plugged() {
		total += d.Changes()
	}
	return total
}

func isBusy(s workload.Sample) bool { return s.IOPS() > 0 }

func TestHistoryOutlivesAStopAndACrash(t *testing.T) {
	s := newScene(t, 6, small)
	s.readAndSave(2000)
	s.Crash()
	s.expectReads("1h", 2000)
	s.Must(s.Rooms().Volumes.Change("db", volumes.Spec{Name: "main"}))
	s.Must(s.Rooms().Volumes.Change("main", volumes.Spec{Name: "db"}))
	s.read(7)
	s.Stop()
	s.Start()
	s.pass(time.Second)
	for _, span := range workload.Spans() {
		s.expectReads(span, 2007)
		for _, of := range []workload.Filter{{}, {Volume: "db"}, {Host: "one"}, {Drive: "drive0"}} {
			samples := s.history(of, span)
			if !slices.ContainsFunc(samples, func(s workload.Sample) bool { return isBusy(s) && s.P99() > 0 }) ||
				!slices.IsSortedFunc(samples, func(a, b workload.Sample) int { return a.At.Compare(b.At) }) {
				t.Errorf("%+v over %s: %+v", of, span, samples)
			}
		}
	}
	if status := s.Status(); status.WrittenBytes != 0 || status.HostBytesWritten != 0 || status.StoredBytes > 64<<10 {
		t.Errorf("the history counts as hosts' data: %+v", status)
	}
}

func TestThisRunsFirstMinuteIsNotShownBeforeItsStart(t *testing.T) {
	s := newScene(t, 6, small)
	s.Stop()
	s.Ahead.Add(int64(time.Until(time.Now().Truncate(time.Minute).Add(time.Minute + time.Second))))
	s.Start()
	s.read(2000)
	s.pass(time.Second)
	s.pass(2 * time.Minute)
	if busy := slices.DeleteFunc(s.history(workload.Filter{}, "1h"), func(s workload.Sample) bool { return !isBusy(s) }); len(busy) != 1 || !s.Rooms().History.Stored() {
		t.Errorf("one burst shows as %+v", busy)
	}
}

func TestAMomentInThePastIsRanked(t *testing.T) {
	s := newScene(t, 6, small)
	s.readAndSave(2000)
	s.pass(3 * time.Hour)
	samples := s.history(workload.Filter{}, "24h")
	busy := samples[slices.IndexFunc(samples, isBusy)]
	if r := s.rank(workload.Question{Span: "24h", At: busy.At}); len(r.Pairs) != 1 || r.Pairs[0].Host != "one" || r.Array != busy.Figures {
		t.Errorf("%+v is not %+v", r, busy)
	}
	if r := s.rank(workload.Question{Span: "24h", At: busy.At.Add(time.Hour)}); len(r.Pairs) != 0 {
		t.Errorf("an hour later: %+v", r)
	}
	s.Refused(rig.ErrOf(s.Rooms().History.Rank(workload.Question{Span: "1h", At: time.Now().AddDate(5, 0, 0)})), refusal.Invalid, "the year up to")
	s.Refused(rig.ErrOf(s.Rooms().History.Of(workload.Filter{Volume: "db", Host: "one"}, "1h")), refusal.Invalid, "only one")
	s.Refused(rig.ErrOf(s.Rooms().History.Of(workload.Filter{Host: "two"}, "1h")), refusal.NotFound, "two")
}

func TestOneSlowCommandInFiftyShowsInP99(t *testing.T) {
	s := newScene(t, 6, small)
	s.read(980)
	for range 20 {
		s.OK(block.HeldUntil(s.device(), time.Now().Add(20*time.Second)).Read(make([]byte, 512), 0))
	}
	s.pass(time.Second)
	r := s.rank(workload.Question{Span: workload.LastMinute})
	for _, f := range []workload.Figures{r.Array, r.Hosts[0].Figures, r.Volumes[0].Figures} {
		if f.ReadP99 < 15 || f.ReadP99 > 25 || math.Abs(f.ReadHeld-0.4) > 0.05 || f.ReadLatency < f.ReadHeld {
			t.Errorf("%+v", f)
		}
	}
}

func TestOnlyHostsBringOnAWrite(t *testing.T) {
	s := newScene(t, 6, small)
	for range 50 {
		s.pass(time.Hour)
	}
	if s.readAndSave(3); s.Rooms().History.Stored() {
		t.Fatal("idle days, or a few reads, were saved at once")
	}
	if s.pass(15 * time.Minute); !s.Rooms().History.Stored() {
		t.Fatal("a few reads were never saved")
	}
	s.Stop()
	s.Start()
	s.Eventually("a day without a write", func() bool { // the start's own upkeep may spoil a try
		before := s.driveChanges()
		for range 24 {
			s.pass(time.Hour)
		}
		return s.driveChanges() == before
	})
}

func TestAYearOfACrowdTakesABoundedSpace(t *testing.T) {
	s := newScene(t, 6, small)
	for range 400 {
		s.crowd(40) // with their hosts and pairs, more than a step has room for
		s.read(10)
		s.pass(clock.Day)
	}
	s.Stop()
	s.Start()
	s.Finish(s.Collect(false))
	if status := s.Status(); status.StoredBytes > status.UsableBytes/100 {
		t.Errorf("it takes %d bytes of %d", status.StoredBytes, status.UsableBytes)
	}
	year := s.history(workload.Filter{Volume: "db"}, "1y")
	if len(year) < 365 || len(year) > 366 || slices.ContainsFunc(year[:364], func(s workload.Sample) bool { return !isBusy(s) }) {
		t.Errorf("the busiest volume has %d days: %+v", len(year), year)
	}
}

func TestEachOfACrowdIsFoundOnTheDrives(t *testing.T) {
	s := newScene(t, 6, large)
	for hour := range 10 {
		if hour%3 != 1 { // so that frames of many blocks alternate with those of one
			s.crowd(1000)
		}
		s.read(1000)
		s.pass(time.Hour)
	}
	s.Stop()
	s.Start()
	if r := s.rank(workload.Question{Span: "24h", By: "bandwidth"}); len(r.Volumes) != 1001 || len(r.Hosts) != 101 || r.Volumes[0].Volume != "db" || r.Volumes[1].Volume != workload.Gone {
		t.Errorf("there are %d volumes and %d hosts, led by %+v", len(r.Volumes), len(r.Hosts), r.Volumes[:2])
	}
	for _, of := range []workload.Filter{{}, {Volume: "db"}, {Host: "one"}} {
		if busy := slices.DeleteFunc(s.history(of, "24h"), func(s workload.Sample) bool { return !isBusy(s) }); len(busy) != 10 {
			t.Errorf("%+v was busy in %d steps", of, len(busy))
		}
	}
}

func TestAWrongClockMisplacesOnlyItsOwnTime(t *testing.T) {
	for _, wrong := range []time.Duration{200 * clock.Day, -200 * clock.Day, -100 * 365 * clock.Day, 200 * 365 * clock.Day} {
		s := newScene(t, 6, small)
		s.readAndSave(2000)
		s.Wrong.Store(int64(wrong))
		s.readAndSave(3000)
		for _, span := range workload.Spans() {
			s.history(workload.Filter{}, span)
			s.rank(workload.Question{Span: span})
		}
		s.Wrong.Store(0)
		s.readAndSave(5000)
		// The wrong steps may have taken the place of the first reads in one ring or another, but not in all.
		kept := slices.ContainsFunc([]string{"1h", "24h", "7d"}, func(span string) bool {
			r := s.rank(workload.Question{Span: span})
			return math.Abs(r.Array.ReadIOPS*r.Seconds-7000) < 1 && r.Seconds < 3600
		})
		if !kept {
			t.Errorf("after an error of %v: %+v", wrong, s.rank(workload.Question{Span: "24h"}))
		}
		s.Stop()
	}
}

func TestAReadOnlyArrayKeepsItsHistoryInMemory(t *testing.T) {
	s := newScene(t, 6, small)
	for _, d := range s.Plugged() {
		d.SetFault(simdrive.FailsWrites)
	}
	s.Refused(rig.ErrOf(s.Rooms().Volumes.TakeSnapshots("s", "db")), refusal.Unavailable, "may not outlive")
	if s.readAndSave(2000); s.Rooms().History.Stored() {
		t.Error("it was saved while the array was", s.Status().State)
	}
	s.expectReads("1h", 2000)
	_ = s.Close() // the drives take no writes
	s.Controller = nil
}

func TestTheHistoryWaitsInMemoryUntilATrialIsConfirmed(t *testing.T) {
	paths, err := golden.Unpack(t.TempDir())
	s, confirmed := scene{rig.NewBlank(t, 0)}, make(chan struct{})
	s.OK(err)
	s.Stop()
	s.Adjust = func(c *controller.Config) {
		c.ManualChores, c.Confirmed = true, confirmed
		c.Drives = drives.Config{Candidates: func() ([]string, error) { return paths, nil }}
	}
	s.Start()
	s.crowd(1500) // no host is served during a trial, so this stands for whatever else may come to count
	s.pass(time.Minute)
	if s.pass(time.Minute); !s.Rooms().Catalog.IsHeld() || s.Rooms().History.Stored() {
		t.Fatal("it was saved to drives of the earlier format")
	}
	close(confirmed)
	s.Eventually("the end of the trial", func() bool { return !s.Rooms().Catalog.IsHeld() })
	s.pass(time.Minute)
	s.Stop()
	s.Start()
	if r := s.rank(workload.Question{Span: "1h"}); math.Abs(r.Array.ReadIOPS*r.Seconds-1500) > 0.5 {
		t.Errorf("the history has %+v over %v s", r.Array, r.Seconds)
	}
}

func TestAFullArrayIsMadeNoFuller(t *testing.T) {
	if testing.Short() {
		t.Skip("it fills an array")
	}
	s := newScene(t, 3, small)
	p, noise := make([]byte, 1<<20), rand.NewChaCha8([32]byte{})
	for offset := int64(0); ; offset += int64(len(p)) {
		s.Must(noise.Read(p))
		err := s.device().Write(p, offset, false)
		if errors.Is(err, block.ErrFull) {
			break
		}
		s.OK(err)
	}
	if s.readAndSave(2000); s.Rooms().History.Stored() {
		t.Errorf("it was saved: %+v", s.Status())
	}
	s.OK(s.device().Unmap(0, 1<<30))
	s.Finish(s.Collect(false))
	s.pass(time.Minute)
	s.Crash()
	s.expectReads("1h", 2000)
}

func TestDamageLeavesGapsAndIsClearedAway(t *testing.T) {
	s := newScene(t, 6, small)
	for range 20 {
		s.crowd(40)
		s.pass(time.Hour)
	}
	s.Stop()
	for n := range 3 {
		s.Pull(rig.Slot(2 * n))
	}
	s.Start()
	recovery, err := s.Drives.Recovery()
	s.OK(err)
	s.OK(s.Drives.Recover(recovery.Ways[0].ID))
	e := s.Rooms().Catalog.Engine
	s.Eventually("the losses", func() bool { return e.Losses().Maps() > 0 && !e.Losses().Pending() })
	if hours := s.history(workload.Filter{}, "7d"); len(hours) >= 20 || s.Status().LostBytes != 0 {
		t.Errorf("%d hours are left, and the array is %+v", len(hours), s.Status())
	}
	s.Eventually("the losses to go", func() bool {
		s.pass(time.Second)
		return e.Losses().Maps() == 0
	})
	s.readAndSave(2000)
	s.Crash()
	s.expectReads("1y", 2000)
}
