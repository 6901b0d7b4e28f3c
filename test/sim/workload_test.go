package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/basalt-storage/basalt/datapath/engine"
)

const maxVolumes = 7

// host issues commands one after another. Several run at once.
type host struct {
	*scenario
	random *rand.Rand
	buffer []byte
}

func (h *host) run(commands int) {
	for ; commands > 0 && !h.power.IsOff() && !h.t.Failed(); commands-- {
		v := h.pickVolume()
		switch roll := h.random.IntN(100); {
		case v == nil || roll < 1:
			h.create(nil, false)
		case roll < 5:
			h.create(v, roll < 3)
		case roll < 8:
			h.delete(v)
		case v.snapshot && roll < 50:
			h.copyFrom(v)
		case roll < 30 || v.snapshot:
			h.read(v)
		case roll < 34:
			h.flush(v)
		case roll < 42:
			h.unmap(v)
		case roll < 45:
			h.tune(h.random)
		case roll < 47:
			h.scan(v)
		default:
			h.write(v)
		}
	}
}

func (h *host) pickVolume() *volume {
	h.model.mu.Lock()
	defer h.model.mu.Unlock()
	live := slices.DeleteFunc(slices.Clone(h.model.volumes), func(v *volume) bool { return v.exists != certain })
	if len(live) == 0 {
		return nil
	}
	return live[h.random.IntN(len(live))]
}

// pickSectors stays within one run; most ranges are whole blocks.
func (h *host) pickSectors() (from, count int) {
	from = h.random.IntN(volumeSectors)
	count = 1 + h.random.IntN([]int{sectorsPerBlock, 4 * sectorsPerBlock, runSectors}[h.random.IntN(3)])
	if h.random.IntN(4) > 0 {
		from, count = from-from%sectorsPerBlock, (count+sectorsPerBlock-1)/sectorsPerBlock*sectorsPerBlock
	}
	return from, min(count, runSectors-from%runSectors)
}

// pickContents mixes new blocks, zeros, and repeats of earlier blocks, many of
// which are dead by now and so race with the collector.
func (h *host) pickContents(from, count int) []content {
	contents := make([]content, count)
	repeating := h.random.IntN(3) == 0
	repeated := max(1, int(h.blocksMade.Load())-h.random.IntN(400))
	var block int
	for i := range contents {
		if within := (from + i) % sectorsPerBlock; i == 0 || within == 0 {
			switch {
			case h.random.IntN(20) == 0:
				block = 0
			case repeating:
				block, repeated = repeated, repeated+h.random.IntN(2)
			default:
				block = int(h.blocksMade.Add(1))
			}
		}
		if block != 0 {
			contents[i] = content(block*sectorsPerBlock + (from+i)%sectorsPerBlock)
		}
	}
	return contents
}

func (h *host) write(v *volume) {
	from, count := h.pickSectors()
	contents := h.pickContents(from, count)
	data := h.buffer[:count*sectorSize]
	for i, c := range contents {
		c.fill(data[i*sectorSize:][:sectorSize])
	}
	h.change(v, from, contents, func(durable bool) error { return v.handle.Write(data, offsetOf(from), durable) })
}

func (h *host) unmap(v *volume) {
	from, count := h.pickSectors()
	if h.random.IntN(4) == 0 { // across runs, and so across whole subtrees
		count = 1 + h.random.IntN(volumeSectors-from)
	}
	length := offsetOf(from+count-1) + sectorSize - offsetOf(from)
	h.change(v, from, make([]content, count), func(durable bool) error { return v.handle.Unmap(offsetOf(from), length, durable) })
}

// copyFrom copies a snapshot's blocks by their ids, while it may be deleted.
func (h *host) copyFrom(snapshot *volume) {
	v, count := h.pickVolume(), sectorsPerBlock*(1+h.random.IntN(runSectors/sectorsPerBlock))
	source, from := h.random.IntN(volumeSectors/runSectors)*runSectors, h.random.IntN(volumeSectors/runSectors)*runSectors
	contents, err := readContents(snapshot.handle, source, h.buffer[:count*sectorSize])
	if h.excuseOn(snapshot, err); err != nil || v == nil || v.snapshot {
		return
	}
	h.change(v, from, contents, func(durable bool) error {
		err := v.handle.Copy(snapshot.handle, offsetOf(source), offsetOf(from), int64(count*sectorSize), durable)
		if errors.Is(err, engine.ErrNoSuchMap) {
			return errSourceGone
		}
		return err
	})
}

var errSourceGone = errors.New("one of the volumes was deleted first")

func (h *host) change(v *volume, from int, contents []content, do func(durable bool) error) {
	durable := h.random.IntN(4) > 0
	c := h.model.begin(v, from, contents)
	switch err := do(durable); {
	case err == nil:
		h.model.acknowledge(v, c, durable)
	case errors.Is(err, engine.ErrFull):
		h.totals.refusals.Add(1)
		h.model.refuse(v, c)
	case errors.Is(err, errSourceGone):
		h.model.refuse(v, c)
	default:
		h.excuseOn(v, err)
	}
}

func (h *host) flush(v *volume) {
	start := h.model.now()
	if err := v.handle.Flush(); err != nil {
		h.excuseOn(v, err)
	} else {
		h.model.flushed(v, start)
	}
}

func (h *host) read(v *volume) {
	from, count := h.pickSectors()
	h.readSectors(v, from, count)
}

// scan reads a run from end to end, which brings on read-ahead.
func (h *host) scan(v *volume) {
	const step = runSectors / 8
	run := h.random.IntN(volumeSectors/runSectors) * runSectors
	for from := run; from < run+runSectors; from += step {
		h.readSectors(v, from, step)
	}
}

func (h *host) readSectors(v *volume, from, count int) {
	start := h.model.now()
	found, err := readContents(v.handle, from, h.buffer[:count*sectorSize])
	if err == nil {
		h.require(h.model.checkRead(v, from, found, start))
	} else {
		h.excuseOn(v, err)
	}
}

var errWrongBytes = errors.New("bytes that nobody wrote")

func readContents(m *engine.Map, from int, data []byte) (found []content, err error) {
	if err := m.Read(data, offsetOf(from)); err != nil {
		return nil, err
	}
	for sector := range slices.Chunk(data, sectorSize) {
		c, ok := identify(sector)
		if !ok {
			return nil, fmt.Errorf("sector %d: %w", from+len(found), errWrongBytes)
		}
		found = append(found, c)
	}
	return found, nil
}

// excuseOn is excuse for a command whose volume may have been deleted under it.
func (h *host) excuseOn(v *volume, err error) {
	h.model.mu.Lock()
	deleted := v != nil && v.exists != certain
	h.model.mu.Unlock()
	if !deleted || !errors.Is(err, engine.ErrNoSuchMap) {
		h.excuse(err)
	}
}

func (h *host) create(source *volume, snapshot bool) {
	h.model.mu.Lock()
	crowded := len(h.model.volumes) >= maxVolumes
	h.model.mu.Unlock()
	if crowded {
		return
	}
	start := h.model.now()
	v := &volume{name: fmt.Sprint("volume", start), snapshot: snapshot, exists: doubtful}
	err := h.engine.Update(func(t *engine.Txn) error {
		switch {
		case source == nil:
			v.id = t.CreateMap(engine.Owner(start))
		case snapshot:
			v.id = t.SnapshotMap(source.id)
		default:
			v.id = t.CloneMap(source.id, engine.Owner(start))
		}
		t.Put(v.name, strconv.AppendUint(nil, uint64(v.id), 10))
		return nil
	})
	if errors.Is(err, engine.ErrFull) {
		return
	}
	if err == nil {
		v.handle, err = h.engine.Map(v.id)
		v.exists = certain
	}
	h.excuseOn(source, err)
	if !errors.Is(err, engine.ErrNoSuchMap) {
		h.model.copyInto(v, source, start)
	}
}

func (h *host) delete(v *volume) {
	h.model.mu.Lock()
	mine := v.exists == certain && len(h.model.volumes) > 2
	if mine {
		v.exists = doubtful
	}
	h.model.mu.Unlock()
	if !mine {
		return
	}
	err := h.engine.Update(func(t *engine.Txn) error {
		t.DeleteMap(v.id)
		t.Delete(v.name)
		return nil
	})
	if h.excuse(err); err == nil {
		h.model.mu.Lock()
		defer h.model.mu.Unlock()
		h.model.volumes = slices.DeleteFunc(h.model.volumes, func(other *volume) bool { return other == v })
	}
}
