package clock

import (
	"testing"
	"time"
)

const day, year = 24 * time.Hour, 365 * 24 * time.Hour

// A machine has two clocks that stand still until the test moves them.
type machine struct {
	*Clock
	date    time.Time
	running time.Duration
	stall   time.Duration // passes once, just after the date is read
}

func newMachine() *machine {
	m := &machine{date: time.Date(2030, time.March, 1, 12, 0, 0, 0, time.UTC)}
	m.boot(Record{})
	return m
}

func (m *machine) boot(from Record) {
	m.running = 0
	m.Clock = Resume(from, func() time.Time {
		date := m.date
		m.run(m.stall)
		m.stall = 0
		return date
	}, func() time.Duration { return m.running })
}

func (m *machine) run(d time.Duration) { m.date, m.running = m.date.Add(d), m.running+d }

func (m *machine) move(by time.Duration, restart bool) {
	saved := m.Record()
	if m.date = m.date.Add(by); restart {
		m.boot(saved)
	}
}

func TestWhatCountsAsAJump(t *testing.T) {
	for _, c := range []struct {
		by              time.Duration
		restart, jumped bool
	}{
		{Tolerance, false, false}, {-Tolerance, false, false}, {2 * Tolerance, false, true}, {-2 * Tolerance, false, true},
		{LongOutage, true, false}, {LongOutage + day, true, true}, {-Tolerance, true, false}, {-2 * Tolerance, true, true},
	} {
		m := newMachine()
		began := m.Read()
		m.run(time.Hour)
		m.move(c.by, c.restart)
		if r := m.Record(); (r.Jump != Jump{}) != c.jumped || r.Last.Age.Sub(began.Age) != time.Hour || began.Age == 0 {
			t.Errorf("%+v: %+v", c, r)
		}
	}
}

func TestAStallIsNoJump(t *testing.T) {
	m := newMachine()
	m.stall = time.Hour
	if r := m.Record(); r.Jump != (Jump{}) {
		t.Fatal(r)
	}
}

func TestAGainIsBelievedAfterItsProbation(t *testing.T) {
	m := newMachine()
	lags := func(want time.Duration) {
		t.Helper()
		if got := m.date.Sub(m.Earliest()); got != want {
			t.Fatalf("the earliest time is %v behind, not %v", got, want)
		}
	}
	m.move(year, true)
	lags(year)
	m.move(-2*year, false)
	lags(0)
	m.move(time.Hour, true)
	m.run(Probation - time.Hour)
	m.move(year, true) // a greater gain gets its own probation
	m.run(Probation - time.Hour)
	m.move(time.Minute, true) // and a lesser one does not
	lags(year + time.Hour + time.Minute)
	m.run(time.Hour)
	lags(0)
}

func TestAnOutageDelaysDestructionAndNotUpkeep(t *testing.T) {
	m := newMachine()
	since := m.Read()
	m.move(time.Hour, true)
	now := m.Read()
	if when, due := now.When(since, day), now.Due(since, day); !when.Equal(m.date.Add(day)) || !due.Equal(since.Wall.Add(day)) {
		t.Fatal(since, when, due)
	}
}
