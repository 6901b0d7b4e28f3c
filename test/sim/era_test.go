package sim

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

const volumeBlocks = volumeSectors / sectorsPerBlock

// era is the model of one run of one copy of the array. Each run writes its era's number
// to the catalog first, so whatever starts later says by itself which history it follows.
type era struct {
	parent  *era
	volumes map[string]*ledger
	deleted map[string]*ledger
	// harmed is set from a fault beyond parity until its losses are healed.
	harmed bool
	// shaky is set if its last write may have gone unnoticed.
	shaky bool
	// starts counts the starts from it that could write. After two it is unknown which line a drive is on.
	starts int
	// seen are the eras that the owner has passed over.
	seen map[*era]bool
}

// ledger is what the blocks of one volume may hold. Zero is zeros.
type ledger struct {
	id       engine.MapID
	snapshot bool
	doubtful bool
	// may are a block's last acknowledged content and any sent since. Past are all that it has had in this history.
	may, past [volumeBlocks][]int
}

func (l *ledger) clone() *ledger {
	c := *l
	for i := range c.may {
		c.may[i], c.past[i] = slices.Clone(c.may[i]), slices.Clone(c.past[i])
	}
	return &c
}

func (e *era) descendsFrom(other *era) bool {
	return e != nil && (e == other || e.parent.descendsFrom(other))
}

// run is one boot in a workshop.
type run struct {
	*workshop
	machine *machine
	way     *engine.Way
	// found is the era that the drives showed, and era the one that follows it.
	found, era *era
	healed     bool
}

const eraKey = "era"

func (r *run) serve(plugged machine, calm bool) error {
	catalog := maps.Collect(r.engine.Scan(""))
	number, _ := strconv.Atoi(string(catalog[eraKey]))
	delete(catalog, eraKey)
	r.found = r.eras[number]
	r.era = &era{parent: r.found, volumes: map[string]*ledger{}, deleted: map[string]*ledger{}, seen: maps.Clone(r.found.seen)}
	if err := r.checkHistory(plugged); err != nil {
		return err
	}
	r.found.starts++
	r.countFaults()
	if err := r.checkVolumes(catalog); err != nil {
		return err
	}
	if state := r.engine.Status().State; state == engine.ReadOnly && !r.power.IsOff() {
		if r.random.IntN(2) == 0 && !calm {
			return nil
		}
		if err := r.replenish(); err != nil || r.engine.Status().State == engine.ReadOnly {
			return err
		}
	}
	r.eras = append(r.eras, r.era)
	if err := r.engine.Update(func(t *engine.Txn) error {
		t.Put(eraKey, strconv.AppendInt(nil, int64(len(r.eras)-1), 10))
		return nil
	}); err != nil {
		return err
	}
	for _, d := range r.members() {
		d.at = r.era
	}
	if err := r.work(); err != nil || !calm && r.random.IntN(2) == 0 {
		return err
	}
	return r.heal()
}

func (r *run) members() (members machine) {
	for _, m := range r.engine.Drives() {
		if i := slices.IndexFunc(*r.machine, func(d *disk) bool { return d.Name() == m.Name }); i >= 0 && m.State != engine.DriveMissing {
			members = append(members, (*r.machine)[i])
		}
	}
	return members
}

// checkHistory fails if the array has gone back behind one of its drives without being told to.
func (r *run) checkHistory(plugged machine) error {
	for _, d := range plugged {
		switch {
		case r.way != nil:
			r.era.seen[d.at], r.found.seen[d.at] = true, true
		case d.at != r.found && d.at.descendsFrom(r.found) && !r.found.seen[d.at] && r.found.starts <= 1 && !d.at.shaky:
			return fmt.Errorf("%s has been further in this history than the array: %w", d.Name(), errWrongBytes)
		}
	}
	return nil
}

// checkStrangers fails if a drive of another history has been written.
func (r *run) checkStrangers(before map[*disk]int64) error {
	for d, changes := range before {
		if r.found == nil || d.at == r.era || r.found.descendsFrom(d.at) {
			continue
		}
		// Accepting a loss may take the array back to before its last era began.
		rewound := d.givenUp == d.at && r.found.descendsFrom(d.at.parent) || d.at.shaky && d.at.parent == r.found
		if r.totals.strangers.Add(1); d.Changes() != changes && !rewound {
			return fmt.Errorf("%s belongs to another history, and was written: it is of eras %v, and the array of %v, by way %+v",
				d.Name(), r.descent(d.at), r.descent(r.found), r.way)
		}
	}
	return nil
}

// descent numbers an era and its ancestors, for a message.
func (r *run) descent(e *era) (numbers []int) {
	for ; e != nil; e = e.parent {
		numbers = append(numbers, slices.Index(r.eras, e))
	}
	return numbers
}

// lossy reports whether the owner has agreed to lose something of this history.
func (r *run) lossy() bool { return isLossy(r.way) }

func isLossy(way *engine.Way) bool {
	return way != nil && len(way.Discards) > min(1, len(way.LeftOut))+min(1, len(way.Behind))
}

func (r *run) countFaults() {
	faults, members := 0, r.members()
	for _, m := range r.engine.Drives() {
		i := slices.IndexFunc(members, func(d *disk) bool { return d.Name() == m.Name })
		if i < 0 || members[i].flawed || members[i].behind || m.Behind || members[i].at != r.found && *members[i].copies > 1 {
			faults++
		}
		if i >= 0 { // an old image is a fault only until the array says that it has caught up
			members[i].behind = m.Behind
		}
	}
	r.era.harmed = r.found.harmed || r.lossy() || faults > r.format.Parity
	r.found.harmed = r.era.harmed // the power may fail before the new era begins
	r.found.shaky = r.found.shaky || r.lossy()
}

// checkVolumes compares every block with the model, and takes over what it finds.
func (r *run) checkVolumes(catalog map[string][]byte) error {
	for name := range catalog {
		if l := r.found.deleted[name]; l != nil && r.found.shaky {
			r.found.volumes[name] = l
		} else if r.found.volumes[name] == nil {
			return fmt.Errorf("the catalog has %s, of another history: %w", name, errWrongBytes)
		}
	}
	for name, known := range r.found.volumes {
		if _, listed := catalog[name]; !listed && !known.doubtful && !r.found.shaky {
			return fmt.Errorf("%s is gone: %w", name, errWrongBytes)
		} else if listed {
			r.era.volumes[name] = known.clone()
			r.era.volumes[name].doubtful = false
		}
	}
	return r.readAll(r.found.shaky)
}

// readAll requires each block to be right, or to fail and be listed as lost.
func (r *run) readAll(rewound bool) error {
	failed, data := map[engine.MapID][]int64{}, make([]byte, engine.BlockSize)
	for name, l := range r.era.volumes {
		m, err := r.engine.Map(l.id)
		if err != nil {
			return err
		}
		for block := range volumeBlocks {
			allowed := l.may[block]
			if rewound {
				allowed = l.past[block]
			}
			found, err := readContents(m, block*sectorsPerBlock, data)
			switch {
			case errors.Is(err, engine.ErrDamaged) && r.era.harmed && !r.power.IsOff():
				failed[l.id], l.may[block] = append(failed[l.id], offsetOf(block*sectorsPerBlock)), allowed
			case err != nil:
				return fmt.Errorf("block %d of %s: %w", block, name, err)
			case !slices.Contains(allowed, int(found[0])/sectorsPerBlock):
				return fmt.Errorf("block %d of %s holds %d, not one of %v: %w", block, name, found[0]/sectorsPerBlock, allowed, errWrongBytes)
			default:
				l.may[block] = []int{int(found[0]) / sectorsPerBlock}
			}
		}
	}
	return r.checkListed(failed)
}

func (r *run) await(what string, done func() bool) error {
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) || r.power.IsOff() {
			return fmt.Errorf("waited in vain until %s; the array is %+v, on %+v, by way %+v", what, r.engine.Status(), r.engine.Drives(), r.way)
		}
	}
	return nil
}

func (r *run) checkListed(failed map[engine.MapID][]int64) error {
	if len(failed) == 0 {
		return nil
	}
	r.totals.losses.Add(1)
	if err := r.await("the losses are listed", func() bool { return !r.engine.Losses().Pending() }); err != nil {
		return err
	}
	for id, offsets := range failed {
		m, _ := r.engine.Map(id)
		for _, at := range offsets {
			listed := func() bool {
				return slices.ContainsFunc(r.engine.Losses().Of(id).Spans, func(s engine.Span) bool { return s.Offset <= at && at < s.Offset+s.Length })
			}
			// A scrub may have mended it meanwhile.
			if !listed() && m.Read(make([]byte, engine.BlockSize), at) != nil && r.await("", func() bool { return !r.engine.Losses().Pending() }) == nil && !listed() {
				return fmt.Errorf("map %d cannot be read at %d, and that is not listed: %+v", id, at, r.engine.Losses().Of(id))
			}
		}
	}
	return nil
}
