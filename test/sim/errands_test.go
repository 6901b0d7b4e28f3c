package sim

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func (r *run) names() []string { return slices.Sorted(maps.Keys(r.era.volumes)) }

// work writes, unmaps, takes snapshots and collects.
func (r *run) work() (err error) {
	for range 4 + r.random.IntN(20) {
		names := r.names()
		if len(names) == 0 {
			return r.create(nil)
		}
		name := names[r.random.IntN(len(names))]
		switch l, roll := r.era.volumes[name], r.random.IntN(20); {
		case roll < 2 && len(names) < 4:
			err = r.create([]*ledger{nil, l}[roll])
		case roll == 2 && len(names) > 2:
			err = r.delete(name)
		case roll == 3:
			err = r.engine.Collect(r.t.Context(), r.random.IntN(3) == 0, nil)
		case roll == 19 && r.random.IntN(3) == 0:
			err = r.encrypt()
		case !l.snapshot:
			first := r.random.IntN(volumeBlocks)
			const runBlocks = runSectors / sectorsPerBlock
			err = r.write(l, first, 1+r.random.IntN(runBlocks-first%runBlocks), roll == 4)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) create(source *ledger) error {
	l, name := &ledger{}, fmt.Sprint("volume-", r.name())
	for block := range volumeBlocks {
		l.may[block], l.past[block] = []int{0}, []int{0}
	}
	if source != nil {
		l = source.clone()
	}
	l.snapshot, l.doubtful, r.era.volumes[name] = source != nil, true, l
	err := r.engine.Update(func(t *engine.Txn) error {
		if t.Put(name, nil); source != nil {
			l.id = t.SnapshotMap(source.id)
		} else {
			l.id = t.CreateMap(engine.Owner(r.made))
		}
		return nil
	})
	l.doubtful = err != nil
	return err
}

func (r *run) delete(name string) error {
	l := r.era.volumes[name]
	l.doubtful = true
	err := r.engine.Update(func(t *engine.Txn) error {
		t.Delete(name)
		t.DeleteMap(l.id)
		return nil
	})
	if err == nil {
		delete(r.era.volumes, name)
		r.era.deleted[name] = l
	}
	return err
}

// write gives some blocks new content, or that which they had before, as a restore from a backup does.
func (r *run) write(l *ledger, first, count int, zeros bool) error {
	data, written, restoring := make([]byte, count*engine.BlockSize), make([]int, count), r.random.IntN(3) == 0
	for i := range written {
		if r.blocks++; restoring {
			written[i] = l.may[first+i][0]
		} else if !zeros {
			written[i] = r.blocks
		}
		for sector := 0; sector < sectorsPerBlock && written[i] != 0; sector++ {
			content(written[i]*sectorsPerBlock + sector).fill(data[(i*sectorsPerBlock+sector)*sectorSize:][:sectorSize])
		}
		l.may[first+i], l.past[first+i] = append(l.may[first+i], written[i]), append(l.past[first+i], written[i])
	}
	m, err := r.engine.Map(l.id)
	if err == nil {
		err = m.Write(data, offsetOf(first*sectorsPerBlock), true)
	}
	for i := 0; i < count && err == nil; i++ {
		l.may[first+i] = written[i : i+1 : i+1]
	}
	return err
}

// replenish adds blank drives until there are as many as at first.
func (r *run) replenish() error {
	for len(r.members()) < r.width && !r.power.IsOff() {
		d := r.blank(r.found)
		*r.machine = append(*r.machine, d)
		if err := r.engine.AddDrive(d, false); err != nil {
			return err
		}
		d.at = r.members()[0].at
	}
	return nil
}

// heal does what the manual says: replace the missing drives, scrub, and overwrite what is listed as lost.
func (r *run) heal() error {
	if err := r.replenish(); err != nil {
		return err
	}
	for _, d := range r.members() {
		d.at = r.era
	}
	for _, m := range r.engine.Drives() {
		if m.State == engine.DriveMissing {
			if err := r.engine.RemoveDrive(r.t.Context(), m.ID, nil); err != nil {
				return err
			}
		}
	}
	if err := r.engine.Convert(r.t.Context(), nil); err != nil {
		return err
	}
	if _, err := r.engine.Scrub(r.t.Context(), nil); err != nil {
		return err
	}
	if err := r.overwriteLosses(); err != nil {
		return err
	}
	report, err := r.engine.Scrub(r.t.Context(), nil)
	if err == nil && (len(report.Problems) > 0 || report.Lost > 0 || r.engine.Status().State != engine.Healthy) {
		err = fmt.Errorf("after healing, the array is %v and a scrub finds %+v", r.engine.Status().State, report)
	}
	if err != nil || r.power.IsOff() {
		return err
	}
	members := r.members()
	for _, d := range *r.machine {
		if slices.Contains(members, d) {
			d.flawed = false
		} else {
			r.spares = append(r.spares, d)
		}
	}
	*r.machine, r.era.harmed, r.healed = members, false, true
	return r.readAll(false)
}

func (r *run) overwriteLosses() error {
	for _, name := range r.names() {
		l := r.era.volumes[name]
		loss := r.engine.Losses().Of(l.id)
		if loss.Bytes == 0 {
			continue
		}
		if !r.era.harmed {
			return fmt.Errorf("%s has lost %+v, with no fault beyond parity", name, loss)
		}
		if r.totals.healings.Add(1); l.snapshot {
			if err := r.delete(name); err != nil {
				return err
			}
			continue
		}
		for _, s := range loss.Spans {
			if err := r.overwrite(l, s); err != nil {
				return err
			}
		}
	}
	return nil
}

// overwrite writes the blocks of a span that the model has, and unmaps the rest.
func (r *run) overwrite(l *ledger, s engine.Span) error {
	m, err := r.engine.Map(l.id)
	done := s.Offset
	for block := 0; block < volumeBlocks && err == nil; block++ {
		if at := offsetOf(block * sectorsPerBlock); s.Offset <= at && at < s.Offset+s.Length {
			err, done = errors.Join(m.Unmap(done, at-done, false), r.write(l, block, 1, false)), at+engine.BlockSize
		}
	}
	if err != nil {
		return err
	}
	return m.Unmap(done, s.Offset+s.Length-done, true)
}
