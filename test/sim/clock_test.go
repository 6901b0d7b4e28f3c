package sim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/scrub"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// choreTime is long enough for a controller to do a round of its chores.
const choreTime = 3500 * time.Millisecond

// calendar is a whole controller, whose clock is set to anything, at any time. The engine never asks the date.
type calendar struct {
	*controller.Controller
	power  *simdrive.Power
	drives map[string]*simdrive.Drive
	// elapsed is the time that has really passed, beyond the test's own. Wrong is the clock's error.
	elapsed, wrong atomic.Int64
	// deletedAt is elapsed when each volume was deleted.
	deletedAt map[string]time.Duration
}

func runCalendar(t *testing.T, seed uint64, steps int, totals *totals) {
	random := rand.New(rand.NewPCG(seed, 3))
	c := &calendar{power: simdrive.NewPower(seed), drives: map[string]*simdrive.Drive{}, deletedAt: map[string]time.Duration{}}
	for n := range engine.MinDrives {
		name := fmt.Sprint("/sim/drive", n)
		c.drives[name] = c.power.NewDrive(name, engine.MinDriveSize)
	}
	err := c.start()
	if err == nil {
		err = c.Drives.Format(drives.FormatSpec{Parity: 1})
	}
	for step := 0; step < steps && err == nil; step++ {
		totals.clockJumps.Add(1)
		err = c.step(fmt.Sprint("volume", step), random)
	}
	if c.Controller != nil {
		err = errors.Join(err, c.Close())
	}
	if err != nil {
		t.Errorf("seed %d (calendar): %v", seed, err)
	}
}

func (c *calendar) start() (err error) {
	began := time.Now()
	c.Controller, err = controller.Open(controller.Config{
		Memory: engine.MinMemory,
		Time:   clock.Source{Now: c.now, Uptime: func() time.Duration { return time.Since(began) + time.Duration(c.elapsed.Load()) }},
		Drives: drives.Config{
			Candidates: func() ([]string, error) { return slices.Sorted(maps.Keys(c.drives)), nil },
			OpenDrive:  func(path string) (drive.Drive, error) { return c.drives[path], nil },
		},
	})
	return err
}

func (c *calendar) now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.elapsed.Load() + c.wrong.Load()))
}

// step deletes a volume, lets some hours pass, and sets the clock wrong by up to ten years.
func (c *calendar) step(name string, random *rand.Rand) error {
	a, err := c.Array()
	if err != nil {
		return err
	}
	if _, err := a.Volumes.Create(volumes.Spec{Name: name, Size: new(int64(1 << 30))}, ""); err != nil {
		return err
	}
	if err := a.Volumes.Delete(name, false); err != nil {
		return err
	}
	c.deletedAt[name] = time.Duration(c.elapsed.Load())
	c.elapsed.Add(random.Int64N(int64(volumes.UndeleteWindow / 2)))
	const year = int64(365 * 24 * time.Hour)
	wrong := (random.Int64N(21) - 10) * year
	if random.IntN(2) == 0 {
		c.power.Cut()
		_ = c.Close() // it cannot write
		c.power.Restore()
		c.wrong.Store(wrong)
		if err := c.start(); err != nil {
			return err
		}
	}
	c.wrong.Store(wrong)
	time.Sleep(choreTime)
	return c.check()
}

func (c *calendar) check() error {
	a, err := c.Array()
	if err != nil {
		return err
	}
	bin := a.Volumes.ListDeleted(paging.Cursor{}).Items
	for name, at := range c.deletedAt {
		kept := slices.ContainsFunc(bin, func(v volumes.Volume) bool { return v.Name == name })
		if since := time.Duration(c.elapsed.Load()) - at; !kept && since < volumes.UndeleteWindow-time.Hour {
			return fmt.Errorf("%s was purged after %v", name, since)
		}
	}
	if wait := c.Status().NextScrubAt.Sub(c.now()); wait > (scrub.DefaultHours+1)*time.Hour {
		return fmt.Errorf("the next scrub is %v away", wait)
	}
	return nil
}
