package sim

import (
	"flag"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	soakCuts  = flag.Int("cuts", 0, "power cuts for TestSoak")
	firstSeed = flag.Uint64("seed", 0, "the first seed of TestSoak; by default, the time")
	repeat    = flag.Bool("repeat", false, "run that one seed over and over")
	verbose   = flag.Bool("log", false, "show the engine's log")
)

const cutsPerScenario = 25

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
				runScenario(t, seed+n, cutsPerScenario, &sum)
			}
		})
	}
	running.Wait()
	t.Logf("from seed %d: %d power cuts (%d during recovery), %d drive faults, %d replacements, %d blocks repaired, "+
		"%d collections, %d switches of mode, %d commands to caches, %d writes refused as full, %d as read-only", seed, sum.cuts.Load(), sum.cutsInRecovery.Load(),
		sum.driveFaults.Load(), sum.replacements.Load(), sum.repairs.Load(), sum.collections.Load(),
		sum.switches.Load(), sum.cacheCommands.Load(), sum.refusals.Load(), sum.readOnly.Load())
	return &sum
}

func TestPowerCutsAndDriveFaults(t *testing.T) {
	if testing.Short() { // for the race detector, and too few cuts to be sure of the rarer events
		simulate(t, 1, 200)
		return
	}
	sum := simulate(t, 1, 2000)
	if !t.Failed() && min(sum.cutsInRecovery.Load(), sum.driveFaults.Load(), sum.replacements.Load(), sum.repairs.Load(), sum.collections.Load(),
		sum.switches.Load(), sum.readAhead.Load(), sum.cacheCommands.Load()) == 0 {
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
	if sum := simulate(t, *firstSeed, *soakCuts); !t.Failed() && sum.cuts.Load() < int64(*soakCuts) {
		t.Errorf("only %d cuts were made", sum.cuts.Load())
	}
}
