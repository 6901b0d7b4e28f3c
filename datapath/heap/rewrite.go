package heap

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// rewrite is one move in progress. New frames are used only where they are smaller, so a sound container never grows.
type rewrite struct {
	*Mover
	*source
	Manner
	keep *SlotSet
	out  *builder

	run      []*frame // neighbours that wait to be compressed together
	runSlots []Slot   // the live ones
}

func (r *rewrite) take(f *frame) error {
	alive := 0
	for _, slot := range r.slotsOf(f) {
		if r.keep.Has(slot) {
			alive++
		}
	}
	if alive == 0 {
		return nil
	}
	check := func() error { return r.checkFrame(r.source, f) }
	if lasting, err := r.heap.Confirm(check(), check); lasting {
		r.leaveBehind(f)
		return nil
	} else if err != nil {
		return err
	}
	if f.codec == codec.Absent {
		return r.fetch(f)
	}
	if r.shallow && f.codec == codec.Zstd && r.hasRoomToSplit(f) {
		return r.split(f)
	}
	if alive == int(f.blocks) && (!r.Deep || isVerbatim(r.fingerprint(f.firstSlot))) {
		r.packRun()
		r.emit(r.slotsOf(f), f.codec, f.of(r.bytes))
		return nil
	}
	if len(r.runSlots)+int(f.blocks) > codec.MaxFrameBlocks {
		r.packRun()
	}
	if err := r.extendRun(f); err != nil {
		return err
	}
	if !r.Deep {
		r.packRun()
	}
	return nil
}

// hasRoomToSplit allows for the worst, and for the rest of the container as it is.
func (r *rewrite) hasRoomToSplit(f *frame) bool {
	rest := r.frameBytes - int(f.offset) - int(f.length)
	return directoryHeaderSize+r.Blocks*blockOverhead+r.out.frameBytes+int(f.blocks)*base.BlockSize+rest <= len(r.to)
}

// split gives each block of a deep frame one of its own.
func (r *rewrite) split(f *frame) error {
	blocks := r.unpacked[:int(f.blocks)*base.BlockSize]
	if err := codec.Decode(f.codec, blocks, f.of(r.bytes)); err != nil {
		return err
	}
	var scratch [codec.Room]byte
	for i := range int(f.blocks) {
		form, data := codec.Fast(scratch[:], blocks[i*base.BlockSize:][:base.BlockSize])
		r.emit(r.slotsOf(f)[i:i+1], form, data)
	}
	return nil
}

// leaveBehind puts an Absent frame in the place of one that cannot be read.
func (r *rewrite) leaveBehind(f *frame) {
	var address []byte
	if !r.Final && f.codec != codec.Absent {
		address = forwardTo(r.extent(int(f.offset), int(f.length)), f)
	}
	r.packRun()
	r.emit(r.slotsOf(f), codec.Absent, address)
	r.out.newlyWounded = true
}

// fetch brings back the frame that an Absent one stands in for, if it can be read now.
func (r *rewrite) fetch(f *frame) error {
	var form codec.Codec
	var data []byte
	follow := func() (err error) {
		form, data, err = r.heap.follow(r.First, f, f.of(r.bytes))
		return err
	}
	err, lasting := follow(), false
	if r.Final {
		lasting, err = r.heap.Confirm(err, follow)
	}
	switch r.packRun(); {
	case err == nil:
		r.emit(r.slotsOf(f), form, data)
	case lasting:
		r.emit(r.slotsOf(f), codec.Absent, nil)
	default:
		r.emit(r.slotsOf(f), codec.Absent, f.of(r.bytes))
	}
	return nil
}

// extendRun decodes a frame after the run's blocks, and closes up its dead ones.
func (r *rewrite) extendRun(f *frame) error {
	blocks := r.unpacked[len(r.runSlots)*base.BlockSize:][:int(f.blocks)*base.BlockSize]
	if err := codec.Decode(f.codec, blocks, f.of(r.bytes)); err != nil {
		return err
	}
	for i, slot := range r.slotsOf(f) {
		if r.keep.Has(slot) {
			copy(r.unpacked[len(r.runSlots)*base.BlockSize:], blocks[i*base.BlockSize:][:base.BlockSize])
			r.runSlots = append(r.runSlots, slot)
		}
	}
	r.run = append(r.run, f)
	return nil
}

func (r *rewrite) packRun() {
	if len(r.run) == 0 {
		return
	}
	before := 0
	for _, f := range r.run {
		before += int(f.length)
	}
	r.packed = codec.Deep(r.packed, r.unpacked[:len(r.runSlots)*base.BlockSize])
	// Joining frames makes each read decode more, which a small saving does not pay for.
	if len(r.packed) <= before-codec.MinSaving*(len(r.run)-1) {
		r.emit(r.runSlots, codec.Zstd, r.packed)
	} else {
		for _, f := range r.run {
			r.emit(r.slotsOf(f), f.codec, f.of(r.bytes))
		}
	}
	r.run, r.runSlots = r.run[:0], r.runSlots[:0]
}

func (r *rewrite) emit(slots []Slot, c codec.Codec, data []byte) {
	if r.Kind.hasFingerprints() {
		for i, slot := range slots {
			r.out.fingerprints[r.out.Blocks+i] = r.fingerprint(slot)
		}
	}
	r.out.addFrame(slots, c, data)
	r.out.Wounded = r.out.Wounded || c == codec.Absent
}
