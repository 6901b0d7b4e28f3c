// Package rig runs a controller on simulated drives, with clocks that a test sets. The tests of all the rooms share it.
package rig

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// IQN is the initiator of the host that New makes.
	IQN = "iqn.2026-01.test:one"
	// FillSize is what Fill writes.
	FillSize = 1 << 20
)

// A Rig is one machine. Its methods fail the test at any error.
type Rig struct {
	*controller.Controller
	T     *testing.T
	Power *simdrive.Power
	Ahead atomic.Int64 // moves both clocks
	Wrong atomic.Int64 // moves the wall clock alone
	// Adjust, if there is one, changes the Config of each start.
	Adjust func(*controller.Config)
	// Reports has what drives say of themselves, by path.
	Reports sync.Map

	slots  sync.Mutex
	drives map[string]*simdrive.Drive
}

// Slot is the path of a drive.
func Slot(n int) string { return fmt.Sprintf("/sim/drive%d", n) }

// NewBlank returns a machine with so many blank drives.
func NewBlank(t *testing.T, count int) *Rig {
	r := &Rig{T: t, Power: simdrive.NewPower(1), drives: map[string]*simdrive.Drive{}}
	for n := range count {
		r.Plug(r.Power.NewDrive(Slot(n), engine.MinDriveSize))
	}
	r.Start()
	t.Cleanup(r.Stop)
	return r
}

// New returns six drives with an array on them, and a host named "one".
func New(t *testing.T) *Rig {
	r := NewBlank(t, 6)
	r.OK(r.Drives.Format(drives.FormatSpec{}))
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{IQN}}))
	return r
}

// NewManual is New, where only the test does chores.
func NewManual(t *testing.T) *Rig {
	r := New(t)
	r.Stop()
	r.Adjust = func(c *controller.Config) { c.ManualChores = true }
	r.Start()
	return r
}

// Start opens the controller.
func (r *Rig) Start() {
	r.T.Helper()
	config := controller.Config{
		Memory: engine.MinMemory,
		Time: clock.Source{
			Now:    func() time.Time { return time.Now().Round(0).Add(time.Duration(r.Ahead.Load() + r.Wrong.Load())) },
			Uptime: func() time.Duration { return clock.Uptime() + time.Duration(r.Ahead.Load()) },
		},
		Drives: drives.Config{Candidates: r.candidates, Describe: r.describe, OpenDrive: r.openDrive},
	}
	if r.Adjust != nil {
		r.Adjust(&config)
	}
	c, err := controller.Open(config)
	r.OK(err)
	r.Controller = c
}

// Stop closes it, if it is open.
func (r *Rig) Stop() {
	r.T.Helper()
	if r.Controller != nil {
		err := r.Close()
		r.Controller = nil
		r.OK(err)
	}
}

// Crash cuts the power, so that only what was durable is there for the next start.
func (r *Rig) Crash() {
	r.T.Helper()
	r.Power.Cut()
	_ = r.Close() // the drives are off
	r.Power.Restore()
	r.Start()
}

// After lets time pass, and does a round of chores.
func (r *Rig) After(d time.Duration) {
	r.T.Helper()
	r.Ahead.Add(int64(d))
	r.OK(r.DoChores())
}

// Rooms returns the array, which must be up.
func (r *Rig) Rooms() *controller.Array {
	r.T.Helper()
	a, err := r.Array()
	r.OK(err)
	return a
}
