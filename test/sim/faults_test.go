package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// bay is a drive and what has been done to it. The array promises nothing
// beyond parity troubled drives at once, so we keep within that.
type bay struct {
	*simdrive.Drive
	away    bool // not connected, or failed while running
	tainted bool // may hold wrong bytes until a scrub
}

func (b *bay) troubled() bool { return b.away || b.tainted }

func (s *scenario) addBay(random *rand.Rand) *bay {
	units := s.units
	if s.mixedSizes {
		units += random.Int64N(units)
	}
	s.baysMade++
	b := &bay{Drive: s.power.NewDrive(fmt.Sprint("drive", s.baysMade), shelf.LabelArea+s.format.RingSize+units*s.format.UnitSize)}
	s.bays = append(s.bays, b)
	return b
}

// victim returns a drive that may be harmed, or nil.
func (s *scenario) victim(random *rand.Rand) *bay {
	b, troubled := s.bays[random.IntN(len(s.bays))], 0
	for _, other := range s.bays {
		if other.troubled() {
			troubled++
		}
	}
	if !b.troubled() && troubled >= s.format.Parity {
		return nil
	}
	s.totals.driveFaults.Add(1)
	return b
}

// harmWhileOff takes drives away, and brings others back, at the very moment of a power cut.
func (s *scenario) harmWhileOff(random *rand.Rand) {
	for _, b := range s.bays {
		b.tainted = b.tainted || b.away && s.ballast.id != 0 // so full an array may have made it a stand-in
		b.away = b.away && random.IntN(2) == 0
	}
	for random.IntN(3) == 0 {
		switch b, roll := s.victim(random), random.IntN(5); {
		case b == nil:
			return
		case roll == 0:
			b.Erase()
			b.away, b.tainted = true, true
		case roll == 1:
			b.Rot(0, 0.2)
			b.tainted = true
		default:
			b.away = true
		}
	}
}

func (s *scenario) harmWhileRunning(random *rand.Rand) {
	b := s.victim(random)
	if b == nil {
		return
	}
	switch roll := random.IntN(7); {
	case roll < 2:
		b.tainted = true
		b.Rot(shelf.LabelArea, random.Float64())
	case roll < 5:
		b.tainted = true
		b.SetFault([]simdrive.Fault{simdrive.LosesWrites, simdrive.MisdirectsWrites, simdrive.FailsSomeReads}[roll-2])
	case s.hangs:
		b.away = true
		b.SetFault(simdrive.Hung)
	default:
		b.away = true
		b.SetFault([]simdrive.Fault{simdrive.Dead, simdrive.FailsWrites}[roll-5])
	}
}

// administer does what an operator and bad luck do, beside the hosts.
func (s *scenario) administer(ctx context.Context, random *rand.Rand) {
	for ctx.Err() == nil && !s.power.IsOff() && !s.t.Failed() {
		var err error
		switch roll, converted := random.IntN(24), s.engine.Conversion(); {
		case roll >= 20, converted.Done < converted.Total && roll < 8:
			err = s.tendKeys(ctx, random)
		case roll < 12:
			s.totals.collections.Add(1)
			err = s.engine.Collect(ctx, roll < 3, nil)
		case roll < 15:
			s.harmWhileRunning(random)
		case roll < 19:
			err = s.heal(ctx, random)
		default:
			err = s.replace(ctx, s.bays[random.IntN(len(s.bays))], random)
		}
		if !errors.Is(err, context.Canceled) && !errors.Is(err, engine.ErrFull) {
			s.excuse(err)
		}
	}
}

func (s *scenario) member(b *bay) (engine.DriveStatus, bool) {
	all := s.engine.Drives()
	i := slices.IndexFunc(all, func(d engine.DriveStatus) bool { return d.Name == b.Name() })
	if i < 0 {
		return engine.DriveStatus{}, false
	}
	return all[i], true
}

// heal brings back or replaces the drives that are away, and scrubs the rest.
func (s *scenario) heal(ctx context.Context, random *rand.Rand) error {
	for _, b := range slices.Clone(s.bays) {
		b.SetFault(simdrive.Healthy)
		if status, isMember := s.member(b); !isMember || status.State == engine.DriveOnline {
			b.away = b.away && !isMember
			continue
		}
		var err error
		if identity, _ := engine.Probe(b); identity.Kind == engine.Member && random.IntN(3) > 0 {
			err = s.engine.AddDrive(b, false)
			status, _ := s.member(b)
			b.away, b.tainted = err != nil || s.power.IsOff(), b.tainted || status.Behind
		} else {
			err = s.replace(ctx, b, random)
		}
		if err != nil && !errors.Is(err, engine.ErrReadOnly) { // the next drive may be the one that it lacks
			return err
		}
	}
	if slices.ContainsFunc(s.bays, func(b *bay) bool { return b.away }) {
		return nil
	}
	report, err := s.engine.Scrub(ctx, nil)
	if err != nil || s.power.IsOff() {
		return err
	}
	if len(report.Problems) > 0 || report.Repaired != report.Repairable {
		return fmt.Errorf("the scrub left damage: %+v", report)
	}
	s.totals.repairs.Add(report.Repaired)
	for _, b := range s.bays {
		b.tainted = false
	}
	return nil
}

// replace adds a drive, unless there are enough, and removes the old one.
func (s *scenario) replace(ctx context.Context, old *bay, random *rand.Rand) error {
	if len(s.bays) <= s.driveCount || s.engine.Status().State == engine.ReadOnly {
		fresh := s.addBay(random)
		if err := s.engine.AddDrive(fresh, false); err != nil || s.power.IsOff() {
			return err
		}
	}
	status, isMember := s.member(old)
	if !isMember {
		return nil
	}
	err := s.engine.RemoveDrive(ctx, status.ID, nil)
	if _, stillThere := s.member(old); !stillThere && !s.power.IsOff() && s.engine.Status().State != engine.ReadOnly {
		s.totals.replacements.Add(1)
		s.dropBay(old)
		return nil // a faulty drive may have refused to be wiped
	}
	return err
}

func (s *scenario) dropBay(b *bay) {
	b.SetFault(simdrive.Healthy)
	b.Erase()
	s.bays = slices.DeleteFunc(s.bays, func(other *bay) bool { return other == b })
}
