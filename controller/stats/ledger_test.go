package stats

import (
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
)

func TestSumsAreRightWhateverRoomThereIsForPairs(t *testing.T) {
	for _, room := range []int{0, 5, 100} {
		l := NewLedger()
		l.LimitPairs(room)
		var hosts sync.WaitGroup
		for host := range catalog.ID(4) {
			hosts.Go(func() {
				for volume := range catalog.ID(3) {
					for flow, n := l.Flow(Pair{1 + volume, 10 + host}), 0; n < 1000; n++ {
						flow.Count(Read, 512, clock.Uptime())
					}
				}
			})
		}
		var drained, timed int64
		drain := func(p Pair, traffic Traffic, times *Times) {
			if p.Volume != 0 {
				drained += traffic.Reads
				for _, n := range times[Read] {
					timed += int64(n)
				}
			}
		}
		l.Drain(drain)
		hosts.Wait()
		l.Drain(drain)
		if v, h, all := l.Volume(2).Reads, l.Host(11).Reads, l.Total(); v != 4000 || h != 3000 || all.ReadBytes != 12000*512 || drained != 12000 || timed != 12000 {
			t.Errorf("with room for %d: a volume has %d, a host %d, and the array %+v; %d were drained and %d timed", room, v, h, all, drained, timed)
		}
		if len(l.meters) > room+3+4 {
			t.Errorf("with room for %d there are %d meters", room, len(l.meters))
		}
	}
}

func TestAMeterAtRestIsDroppedAndItsCountsStay(t *testing.T) {
	l := NewLedger()
	l.LimitPairs(1)
	flow := l.Flow(Pair{1, 2})
	flow.Count(Write, 1, clock.Uptime())
	for range 1 + retireAfter + dropAfter {
		l.Drain(func(Pair, Traffic, *Times) {})
	}
	if len(l.meters)+len(l.inUse) != 0 {
		t.Fatal("the meter is still there")
	}
	if flow.Count(Write, 1, clock.Uptime()); l.Volume(1).Writes != 2 || l.Host(2).Writes != 2 || l.inUse[Pair{1, 2}] == nil {
		t.Errorf("the volume has %+v", l.Volume(1))
	}
}

func TestAWaitCountsOnceHoweverManyPiecesItsCommandHas(t *testing.T) {
	l := NewLedger()
	held := l.Flow(Pair{1, 2}).HeldFor(time.Hour)
	held.Count(Write, 1, clock.Uptime())
	held.Count(Write, 1, clock.Uptime())
	if got := l.Host(2); got.WriteHeldSeconds != 3600 || got.WriteSeconds < 3600 || got.WriteSeconds >= 7200 {
		t.Errorf("%+v", got)
	}
}

// busyLedger has 1,000 volumes, ten to a host.
func busyLedger() (*Ledger, []*Flow) {
	l, flows := NewLedger(), make([]*Flow, 1000)
	l.LimitPairs(len(flows))
	for n := range flows {
		flows[n] = l.Flow(Pair{catalog.ID(1 + n), catalog.ID(2000 + n%100)})
	}
	return l, flows
}

// BenchmarkCount is all that counting adds to a command, its two readings of the clock included.
func BenchmarkCount(b *testing.B) {
	_, flows := busyLedger()
	for n := 0; b.Loop(); n++ {
		flows[n%len(flows)].Count(Read, 4096, clock.Uptime())
	}
}
