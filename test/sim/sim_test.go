package sim

import (
	"flag"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	soakCuts  = flag.Int("cuts", 0, "power cuts for TestSoak")
	firstSeed = flag.Uint64("seed", 0, "the first seed of TestSoak; by default, the time")
	repeat    = flag.Bool("repeat", false, "run that one seed over and over")
	workshops = flag.Bool("workshops", false, "run a workshop for every seed, and no scenarios")
	verbose   = flag.Bool("log", false, "show the engine's log")
)

const (
	cutsPerScenario = 25
	// A workshop runs beside one scenario in so many, and a calendar beside one in many more, since it mostly waits.
	scenariosPerWorkshop, scenariosPerCalendar = 8, 200
	calendarSteps                              = 4
)

// simulate runs scenarios side by side, which also shakes up their scheduling.
func simulate(t *testing.T, seed uint64, cuts int) *totals {
	const atOnce = 3
	var sum totals
	var started atomic.Uint64
	var running sync.WaitGroup
	for range atOnce {
		running.Go(func() {
			for n := started.Add(1) - 1; n*cutsPerScenario < uint64(cuts) && !t.Failed(); n = started.Add(1) - 1 {
				if *repeat {
					n = 0
				}
				if (seed+n)%scenariosPerCalendar == 1 {
					running.Go(func() { runCalendar(t, seed+n, calendarSteps, &sum) })
				}
				if !*workshops {
					runScenario(t, seed+n, cutsPerScenario, &sum)
				}
				if *workshops || (seed+n)%scenariosPerWorkshop == 0 {
					runWorkshop(t, seed+n, cutsPerScenario, &sum)
				}
			}
		})
	}
	running.Wait()
	t.Logf("from seed %d: %d power cuts (%d during recovery), %d drive faults, %d replacements, %d blocks repaired, "+
		"%d collections, %d merges, %d overlapping commits, %d switches of mode, %d commands to caches, %d writes refused as full, %d as read-only", seed, sum.cuts.Load(), sum.cutsInRecovery.Load(),
		sum.driveFaults.Load(), sum.replacements.Load(), sum.repairs.Load(), sum.collections.Load(), sum.merges.Load(), sum.overlaps.Load(),
		sum.switches.Load(), sum.cacheCommands.Load(), sum.refusals.Load(), sum.readOnly.Load())
	t.Logf("in workshops: %d refusals to start, %d ways chosen, %d strangers left alone, %d faults beyond parity, %d starts with losses, %d maps healed; %d jumps of the clock",
		sum.doubts.Load(), sum.choices.Load(), sum.strangers.Load(), sum.faultsBeyondParity(), sum.losses.Load(), sum.healings.Load(), sum.clockJumps.Load())
	t.Logf("%d cuts while drives were being encrypted, %d while keys were being changed", sum.cutsInConversions.Load(), sum.cutsInKeyChanges.Load())
	return &sum
}

func TestPowerCutsAndDriveFaults(t *testing.T) {
	if testing.Short() { // for the race detector, and too few cuts to be sure of the rarer events
		simulate(t, 1, 200)
		return
	}
	sum := simulate(t, 1, 2000)
	if !t.Failed() && min(sum.cutsInRecovery.Load(), sum.driveFaults.Load(), sum.replacements.Load(), sum.repairs.Load(), sum.collections.Load(),
		sum.switches.Load(), sum.readAhead.Load(), sum.merges.Load(), sum.overlaps.Load(), sum.cacheCommands.Load(), sum.cutsInConversions.Load(), sum.cutsInKeyChanges.Load(),
		sum.doubts.Load(), sum.choices.Load(), sum.strangers.Load(), sum.losses.Load(), sum.healings.Load(), sum.clockJumps.Load(), slices.Min(sum.faultsBeyondParity())) == 0 {
		t.Error("the run left out some kind of event")
	}
}

// This seed has drives of mixed sizes, full to the brim, on which moves can lose room.
func TestCompactionDoesNotSpendTheReserve(t *testing.T) {
	runScenario(t, 117809007626644, cutsPerScenario, new(totals))
}

// TestSoak goes on from new seeds, for as many cuts as it is asked.
func TestSoak(t *testing.T) {
	if *firstSeed == 0 {
		*firstSeed = uint64(time.Now().Unix()) << 16
	}
	if sum := simulate(t, *firstSeed, *soakCuts); !t.Failed() && !*workshops && sum.cuts.Load() < int64(*soakCuts) {
		t.Errorf("only %d cuts were made", sum.cuts.Load())
	}
}
