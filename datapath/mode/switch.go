// Package mode chooses between reducing a write before it is answered (sync)
// and after (async), by the two thresholds of Deguchi et al.
//
// Async answers sooner and does more work in all, so it suits idle processors.
// But going sync itself lowers their utilisation, and with one threshold that
// brings the switch straight back. So it goes sync above T1 and async below T2,
// where T2 + (utilisation in async − utilisation in sync) < T1.
//
// Writes that come one at a time are the exception. Their rate is set by the time that each takes, so
// they are async however busy that makes the processors look, for as long as reduction keeps up.
package mode

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Policy is how the mode is chosen.
type Policy string

// The policies.
const (
	Auto Policy = "auto"
	// OneThreshold switches both ways at T1. It is the paper's baseline.
	OneThreshold Policy = "one_threshold"
	Sync         Policy = "sync"
	Async        Policy = "async"
)

// Settings are the policy, and the thresholds in percent.
type Settings struct {
	Policy Policy
	T1, T2 int
}

// Default has the paper's thresholds.
var Default = Settings{Policy: Auto, T1: 65, T2: 35}

// Validate says why the settings make no sense, if they do not.
func (s Settings) Validate() error {
	switch {
	case s.Policy != Auto && s.Policy != OneThreshold && s.Policy != Sync && s.Policy != Async:
		return fmt.Errorf("the write policy is %s, %s, %s or %s, not %.40q", Auto, OneThreshold, Sync, Async, s.Policy)
	case min(s.T1, s.T2) < 1 || max(s.T1, s.T2) > 99:
		return fmt.Errorf("the thresholds are from 1 to 99 percent, not %d and %d", s.T1, s.T2)
	case s.T2 >= s.T1:
		return fmt.Errorf("the threshold for going back to async (T2, %d%%) must be below that for going sync (T1, %d%%), or the mode would flap", s.T2, s.T1)
	}
	return nil
}

const (
	// Interval is the time between samples.
	Interval = 250 * time.Millisecond
	// window samples are averaged, so that a checkpoint is not taken for load.
	window = 4
	// margin, in percent, is kept between the two sides of the inequality.
	margin = 5
	// sameLoad is how far the rate of writes may differ across a switch for
	// the change in utilisation to be put down to the switch.
	sameLoad = 0.25
	// Writes begin to count as coming one at a time when the first share of them is alone, and cease to below the second.
	loneAbove, crowdedBelow = 0.98, 0.9
)

// Sample is one interval.
type Sample struct {
	// Utilisation is in percent.
	Utilisation float64
	// Written is in bytes.
	Written float64
	// Alone is the share of the writes that found no other on its way to the drives.
	Alone float64
	// Overflowed means that a write found the staging area full, which counts as all the load there can be.
	Overflowed bool
}

// Switch holds the mode. Observe drives it, so that a test can stand in for time.
type Switch struct {
	async, auto atomic.Bool

	mu       sync.Mutex
	settings Settings
	recent   []Sample // all in the present mode
	mean     Sample
	before   *Sample // the mean that brought on the last switch, until there is one to compare it with
	// difference is utilisation in async less that in sync, as last measured.
	difference float64
	switches   int64
}

// NewSwitch starts in async.
func NewSwitch() *Switch {
	s := &Switch{settings: Default}
	s.async.Store(true)
	s.auto.Store(true)
	return s
}

// Async reports the mode.
func (s *Switch) Async() bool { return s.async.Load() }

// Stages reports whether a write is to be staged. One that is queued behind a commit can be reduced
// while it waits, and staging would only make its own commit longer. Auto spares it that.
func (s *Switch) Stages(queued bool) bool { return s.Async() && (!queued || !s.auto.Load()) }

// Configure takes valid settings. A pinned mode holds at once.
func (s *Switch) Configure(settings Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if settings == s.settings {
		return
	}
	s.settings, s.difference = settings, 0
	s.auto.Store(settings.Policy == Auto)
	if settings.Policy == Sync || settings.Policy == Async {
		s.set(settings.Policy == Async)
	}
	s.before = nil
}

func (s *Switch) set(async bool) {
	if s.async.Swap(async) != async {
		s.recent, s.before = s.recent[:0], new(s.mean)
		s.switches++
	}
}

// Observe takes the next sample.
func (s *Switch) Observe(sample Sample) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if sample.Overflowed {
		sample.Utilisation, sample.Alone = 100, 0
	}
	if s.recent = append(s.recent, sample); len(s.recent) < window {
		return
	}
	s.mean = Sample{}
	for _, r := range s.recent {
		s.mean.Utilisation, s.mean.Written = s.mean.Utilisation+r.Utilisation/window, s.mean.Written+r.Written/window
		s.mean.Alone += r.Alone / window
	}
	s.recent = append(s.recent[:0], s.recent[1:]...)
	s.measureDifference()

	switch u, async := s.mean.Utilisation, s.Async(); {
	case s.settings.Policy == Sync || s.settings.Policy == Async:
	case s.settings.Policy == Auto && (s.mean.Alone > loneAbove || async && s.mean.Alone > crowdedBelow):
		s.set(true)
	case async && u > float64(s.settings.T1):
		s.set(false)
	case !async && u < s.t2():
		s.set(true)
	}
}

func (s *Switch) measureDifference() {
	if s.mean.Written == 0 { // the next load may be of another kind
		s.difference = 0
	} else if s.before != nil && math.Abs(s.mean.Written-s.before.Written) <= sameLoad*s.before.Written {
		if s.difference = s.mean.Utilisation - s.before.Utilisation; !s.Async() {
			s.difference = -s.difference
		}
	}
	s.before = nil
}

// t2 is the threshold in force, which is lowered if the inequality would fail.
func (s *Switch) t2() float64 {
	t1, t2 := float64(s.settings.T1), float64(s.settings.T2)
	if s.settings.Policy == OneThreshold {
		return t1
	}
	return min(t2, max(margin, t1-s.difference-margin))
}

// Status is the switch at one instant. Its figures are in percent.
type Status struct {
	Async                       bool
	Switches                    int64
	Utilisation, Difference, T2 float64
}

// Status returns the present status.
func (s *Switch) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{s.Async(), s.switches, s.mean.Utilisation, s.difference, s.t2()}
}
