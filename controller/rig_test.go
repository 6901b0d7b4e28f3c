package controller

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	testIQN  = "iqn.2026-01.test:one"
	testData = 1 << 20 // what fill writes
)

// A rig is a machine with simulated drives, and a clock that the test sets.
type rig struct {
	*Controller
	t     *testing.T
	power *simdrive.Power
	ahead atomic.Int64 // moves both clocks
	wrong atomic.Int64 // moves the wall clock alone
	// adjust, if there is one, changes the Config of each start.
	adjust func(*Config)

	slots  sync.Mutex
	drives map[string]*simdrive.Drive
	facts  sync.Map // by path
}

func slot(n int) string { return fmt.Sprintf("/sim/drive%d", n) }

func newBlankRig(t *testing.T, drives int) *rig {
	r := &rig{t: t, power: simdrive.NewPower(1), drives: map[string]*simdrive.Drive{}}
	for n := range drives {
		r.plug(r.power.NewDrive(slot(n), engine.MinDriveSize))
	}
	r.start()
	t.Cleanup(r.stop)
	return r
}

// newRig returns six drives with an array on them, and a host named "one".
func newRig(t *testing.T) *rig {
	r := newBlankRig(t, 6)
	r.ok(r.Format(FormatSpec{}))
	r.must(r.a().CreateHost(HostSpec{Name: "one", IQNs: []string{testIQN}}))
	return r
}

func (r *rig) start() {
	r.t.Helper()
	config := Config{
		Memory: engine.MinMemory,
		Now:    func() time.Time { return time.Now().Round(0).Add(time.Duration(r.ahead.Load() + r.wrong.Load())) },
		Uptime: func() time.Duration { return uptime() + time.Duration(r.ahead.Load()) },
		Candidates: func() ([]string, error) {
			r.slots.Lock()
			defer r.slots.Unlock()
			return slices.Sorted(maps.Keys(r.drives)), nil
		},
		Describe: func(path string) DriveFacts {
			said, _ := r.facts.Load(path)
			facts, _ := said.(DriveFacts)
			return facts
		},
		OpenDrive: func(path string) (drive.Drive, error) {
			if d := r.drive(path); d != nil {
				return d, nil
			}
			return nil, fs.ErrNotExist
		},
	}
	if r.adjust != nil {
		r.adjust(&config)
	}
	c, err := Open(config)
	r.ok(err)
	r.Controller = c
}

func (r *rig) stop() {
	r.t.Helper()
	if r.Controller != nil {
		err := r.Close()
		r.Controller = nil
		r.ok(err)
	}
}

// crash cuts the power, so that only what was durable is there for the next start.
func (r *rig) crash() {
	r.t.Helper()
	r.power.Cut()
	_ = r.Close() // the drives are off
	r.power.Restore()
	r.start()
}

func (r *rig) drive(path string) *simdrive.Drive {
	r.slots.Lock()
	defer r.slots.Unlock()
	return r.drives[path]
}

func (r *rig) plug(d *simdrive.Drive) {
	r.slots.Lock()
	defer r.slots.Unlock()
	r.drives[d.Name()] = d
}

func (r *rig) pull(path string) *simdrive.Drive {
	r.slots.Lock()
	defer r.slots.Unlock()
	defer delete(r.drives, path)
	return r.drives[path]
}

// after lets time pass, and does a round of chores.
func (r *rig) after(d time.Duration) {
	r.t.Helper()
	r.ahead.Add(int64(d))
	r.ok((&housekeeper{Controller: r.Controller}).round(r.t.Context()))
}

func (r *rig) a() *Array {
	r.t.Helper()
	a, err := r.Array()
	r.ok(err)
	return a
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) must(_ any, err error) {
	r.t.Helper()
	r.ok(err)
}

func (r *rig) refused(err error, cause Cause, words string) {
	r.t.Helper()
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Cause != cause || !strings.Contains(refusal.Message, words) {
		r.t.Fatalf("got %#v, want cause %d and the words %q", err, cause, words)
	}
}

func errOf(_ any, err error) error { return err }

func (r *rig) eventually(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting for %s: %+v", what, r.Status())
		}
	}
}

func (r *rig) finish(job Job, err error) {
	r.t.Helper()
	r.ok(err)
	r.eventually("a job", func() bool {
		job, err = r.Job(job.ID)
		return err != nil || job.State != JobRunning
	})
	if r.ok(err); job.State != JobDone {
		r.t.Fatalf("%+v", job)
	}
}

func (r *rig) create(name string, size int64) Volume {
	r.t.Helper()
	v, err := r.a().CreateVolume(VolumeSpec{Name: name, Size: &size}, "")
	r.ok(err)
	return v
}

func (r *rig) attach(volume string) (block.Device, int) {
	r.t.Helper()
	at, err := r.a().Attach(volume, AttachmentSpec{Host: "one"})
	r.ok(err)
	return r.a().Masking(ISCSI).Units(testIQN)[uint16(at.LUN)], at.LUN
}

func (r *rig) stream(seed uint64) *realdata.Stream {
	r.t.Helper()
	s, err := realdata.New(realdata.Options{Seed: seed})
	r.ok(err)
	return s
}

// fill writes the start of a detached volume, and holds checks it.
func (r *rig) fill(volume string, seed uint64) {
	r.t.Helper()
	d, _ := r.attach(volume)
	p := make([]byte, testData)
	r.stream(seed).Fill(p, 0)
	r.ok(d.Write(p, 0, false))
	r.ok(r.a().Detach(volume, "one"))
}

func (r *rig) holds(volume string, seed uint64) {
	r.t.Helper()
	d, _ := r.attach(volume)
	p := make([]byte, testData)
	r.ok(d.Read(p, 0))
	r.ok(r.stream(seed).Verify(p, 0))
	r.ok(r.a().Detach(volume, "one"))
}

func (r *rig) driveStates() map[string]string {
	r.t.Helper()
	page, err := r.Drives(Cursor{})
	r.ok(err)
	states := map[string]string{}
	for _, d := range page.Items {
		states[d.Path] = strings.TrimSpace(states[d.Path] + " " + d.State)
	}
	return states
}

func (r *rig) hasAlert(kind, severity string) bool {
	return slices.ContainsFunc(r.Alerts(Cursor{}).Items, func(a Alert) bool { return a.Kind == kind && a.Severity == severity })
}
