package sim

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// disk is a drive that people carry about, and what the simulator knows of it.
type disk struct {
	*simdrive.Drive
	// at is the last era that it has been part of.
	at *era
	// givenUp is an era of which the owner has agreed to lose the end, or all, in a way that used this drive.
	givenUp *era
	// flawed is set while it may hold wrong bytes, and behind while the array says that it lacks some.
	flawed, behind bool
	// copies counts the drives that have its id.
	copies *int
}

// machine is the drives in one server. Each has a copy of the one array, or part of one.
type machine []*disk

const maxMachines = 4

// workshop is a few servers and a heap of spare drives, in the hands of people who make mistakes.
// A scenario keeps within parity and one history. A workshop keeps to neither.
type workshop struct {
	t      *testing.T
	seed   uint64
	totals *totals
	random *rand.Rand

	power    *simdrive.Power
	format   engine.FormatOptions
	width    int
	machines []machine
	spares   []*disk
	made     int
	eras     []*era
	blocks   int
	keeper   keeper

	engine *engine.Engine
}

func runWorkshop(t *testing.T, seed uint64, boots int, totals *totals) {
	w := &workshop{t: t, seed: seed, totals: totals, random: rand.New(rand.NewPCG(seed, 2)), power: simdrive.NewPower(seed)}
	shape := [][2]int{{3, 1}, {4, 1}, {4, 2}, {5, 2}, {6, 2}, {6, 2}, {6, 2}, {8, 2}, {8, 3}, {17, 2}}[w.random.IntN(10)]
	w.width, w.format = shape[0], engine.FormatOptions{Parity: shape[1], UnitSize: 128 << 10, RingSize: 256 << 10, NoRebuildRoom: seed/8%3 == 0}
	w.eras = []*era{{volumes: map[string]*ledger{}, seen: map[*era]bool{}}}
	var first machine
	for range w.width {
		first = append(first, w.blank(w.eras[0]))
	}
	w.machines, w.format.Keys = []machine{first}, w.keeper.forFormat(seed)
	w.require(engine.Format(first.drives(), w.format))
	for i := 0; i < boots && !t.Failed(); i++ {
		n := w.random.IntN(len(w.machines))
		switch roll := w.random.IntN(10); {
		case i < 2 || roll < 2:
			w.boot(n, false)
		case roll < 7:
			w.meddle(n)
			w.boot(n, false)
		default:
			w.goBeyondParity(n)
		}
	}
}

func (w *workshop) require(err error) {
	if err != nil {
		w.t.Errorf("seed %d (workshop of %d drives, parity %d): %v", w.seed, w.width, w.format.Parity, err)
	}
}

func (w *workshop) name() string {
	w.made++
	return fmt.Sprint("disk", w.made)
}

func (w *workshop) blank(at *era) *disk {
	return &disk{Drive: w.power.NewDrive(w.name(), shelf.LabelArea+w.format.RingSize+96*w.format.UnitSize), at: at, copies: new(1)}
}

func (w *workshop) image(d *disk) *disk {
	*d.copies++
	return &disk{d.Image(w.name()), d.at, d.givenUp, d.flawed, d.behind, d.copies}
}

func (m machine) drives() (all []drive.Drive) {
	for _, d := range m {
		all = append(all, d)
	}
	return all
}

func (m machine) changes() map[*disk]int64 {
	counts := map[*disk]int64{}
	for _, d := range m {
		counts[d] = d.Changes()
	}
	return counts
}

func (w *workshop) addMachine(m machine) {
	if len(w.machines) < maxMachines {
		w.machines = append(w.machines, m)
	} else {
		w.spares = append(w.spares, m...)
	}
}

// pull takes a drive out of a machine.
func (w *workshop) pull(m *machine) *disk {
	i := w.random.IntN(len(*m))
	d := (*m)[i]
	*m = slices.Delete(*m, i, i+1)
	return d
}

// meddle does what people do while a server is off.
func (w *workshop) meddle(n int) {
	m, other := &w.machines[n], w.machines[w.random.IntN(len(w.machines))]
	switch w.random.IntN(8) {
	case 0: // a copy of the whole array
		var copied machine
		for _, d := range *m {
			copied = append(copied, w.image(d))
		}
		w.addMachine(copied)
	case 1: // an image of one drive, for later
		w.spares = append(w.spares, w.image((*m)[w.random.IntN(len(*m))]))
	case 2: // half of the drives go to another server
		var half machine
		for len(half) < len(*m)-1 {
			half = append(half, w.pull(m))
		}
		if len(half) > 0 {
			w.addMachine(half)
		}
	case 3, 4: // some of another server's drives, or all, are plugged in
		for _, i := range w.random.Perm(len(other))[:1+w.random.IntN(len(other))] {
			if len(*m) < 3*w.width {
				*m = append(*m, w.image(other[i]))
			}
		}
	case 5: // a drive is taken out
		if len(*m) > 1 {
			w.spares = append(w.spares, w.pull(m))
		}
	default: // a spare goes in, perhaps in another's place
		if len(w.spares) == 0 {
			return
		}
		spare := w.pull((*machine)(&w.spares))
		if len(*m) > 1 && w.random.IntN(2) == 0 {
			w.spares = append(w.spares, w.pull(m))
		}
		*m = append(*m, spare)
	}
}

func (w *workshop) options() engine.Options {
	o := engine.Options{Memory: 4 << 20, Workers: 2, HangTimeout: time.Minute, IdleAfter: 2 * time.Millisecond, ColdAfter: time.Millisecond, Keys: w.keeper.keys}
	if *verbose {
		o.Log = slog.New(slog.NewTextHandler(w.t.Output(), nil))
	}
	return o
}

// open starts a machine, in some way if it refuses. It returns that way, and false if the machine stays down.
func (w *workshop) open(m machine, mustStart bool) (chosen *engine.Way, up bool) {
	before, o := m.changes(), w.options()
	var err error
	if w.engine, err = engine.Open(m.drives(), o); err == nil || w.power.IsOff() {
		return nil, err == nil
	}
	if w.totals.doubts.Add(1); mustStart {
		w.require(fmt.Errorf("it must start: %w", err))
	}
	ways, _ := engine.Ways(m.drives(), o)
	for d, changes := range m.changes() {
		if changes != before[d] {
			w.require(fmt.Errorf("%s was written, though the array refused to start: %w", d.Name(), err))
		}
	}
	if len(ways) == 0 || w.random.IntN(5) == 0 {
		return nil, false
	}
	chosen = ways[w.random.IntN(len(ways))]
	o.Way = chosen.ID
	w.totals.choices.Add(1)
	for _, d := range m { // the consent outlasts a power cut, once it is on the drives
		if isLossy(chosen) && slices.Contains(slices.Concat(chosen.Drives, chosen.Behind), d.Name()) {
			d.givenUp = d.at
		}
	}
	if w.engine, err = engine.Open(m.drives(), o); !w.power.IsOff() {
		w.require(err)
	}
	return chosen, err == nil
}

// boot runs a machine until its power is cut or it is stopped, and reports whether it was left whole.
func (w *workshop) boot(n int, calm bool) (whole bool) { return w.bootWith(n, calm, false) }

func (w *workshop) bootWith(n int, calm, mustStart bool) (whole bool) {
	m := slices.DeleteFunc(slices.Clone(w.machines[n]), func(d *disk) bool {
		identity, _ := engine.Probe(d)
		return identity.Kind != engine.Member
	})
	w.random.Shuffle(len(m), func(i, j int) { m[i], m[j] = m[j], m[i] })
	if !calm && w.random.IntN(2) == 0 {
		w.power.CutAfter(1 + w.random.IntN([]int{12, 100, 300}[w.random.IntN(3)]*w.width/2))
	}
	before := m.changes()
	way, up := w.open(m, mustStart)
	if up {
		r := &run{workshop: w, machine: &w.machines[n], way: way}
		err := r.serve(m, calm)
		if whole = err == nil && r.healed; !w.power.IsOff() || errors.Is(err, errWrongBytes) {
			w.require(err)
		}
		if !calm && w.random.IntN(3) == 0 {
			w.power.Cut()
		}
		if err := w.engine.Close(); !w.power.IsOff() {
			w.require(err)
		}
		w.require(r.checkStrangers(before))
	}
	if w.power.IsOff() {
		w.totals.cuts.Add(1)
	}
	w.power.Restore()
	if len(w.machines[n]) == 0 {
		w.machines[n] = machine{w.blank(w.eras[0])}
	}
	return whole
}
