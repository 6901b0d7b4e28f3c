package heap

import (
	"fmt"
	"slices"

	"github.com/minio/sha256-simd"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// source is a container that has been read.
type source struct {
	*Container
	*directory
	bytes []byte
	slots []Slot // by rank
	// flawed is set if a part that we can do without could not be read.
	flawed bool
}

func (s *source) slotsOf(f *frame) []Slot { return s.slots[f.firstRank:][:f.blocks] }

func (s *source) fingerprint(slot Slot) Fingerprint {
	return Fingerprint(s.bytes[s.frameBytes+s.present.Rank(slot)*fingerprintSize:])
}

// load reads a container whole, and checks all of it but the frames.
func (m *Mover) load(c *Container) (*source, error) {
	if c.Size() > len(m.from) {
		return nil, fmt.Errorf("%w: container %v is too large", base.ErrDamaged, c.First)
	}
	h, s := m.heap, &source{Container: c, bytes: m.from[:c.Size()]}
	err := h.readUnchecked(c.extent(0, c.Size()), s.bytes, shelf.Background)
	if err != nil {
		return nil, err
	}
	record := s.bytes[c.Size()-c.directorySize:]
	if s.flawed = h.check(c, c.Size()-c.directorySize, record, c.directorySum) != nil; s.flawed {
		s.directory, err = h.directory(c) // the cache may still have it
	} else {
		s.directory, err = decodeDirectory(c, record)
	}
	if err != nil {
		return nil, err
	}
	s.slots = slices.Collect(s.present.All())

	fingerprints := s.bytes[c.frameBytes:][:c.fingerprintBytes()]
	check := func() error { return h.check(c, c.frameBytes, fingerprints, s.fingerprintSum) }
	lasting, err := h.Confirm(check(), check)
	if lasting { // without them the blocks are as good as ever, and are only never shared again
		clear(fingerprints)
		s.flawed, err = true, nil
	}
	return s, err
}

// checkFrame makes sure that a frame of a loaded container is right.
func (m *Mover) checkFrame(s *source, f *frame) error {
	if f.intact(s.First, f.of(s.bytes)) {
		return nil
	}
	if err := m.heap.recoverFrame(s.First, f, s.extent(int(f.offset), int(f.length)), f.of(s.bytes)); err != nil {
		return fmt.Errorf("block %v: %w", s.First.withSlot(f.firstSlot), err)
	}
	return nil
}

// Condition is what reading a container whole has shown.
type Condition struct {
	// Sound blocks decode and match their fingerprints. The others are lost.
	Sound, Lost SlotSet
	// Flawed is set if a part of the container itself cannot be read.
	Flawed bool
	// Returned is set if a frame that it moved without can be read again.
	Returned bool
}

// Verify reads a container from the drives. It fails if not even its directory can be read.
func (m *Mover) Verify(c *Container) (found Condition, err error) {
	s, err := m.load(c)
	if err != nil {
		return found, err
	}
	found.Flawed = s.flawed
	for i := range s.frames {
		f := &s.frames[i]
		form, data, blocks := f.codec, f.of(s.bytes), m.unpacked[:int(f.blocks)*base.BlockSize]
		err := m.checkFrame(s, f)
		if found.Flawed = found.Flawed || err != nil; err == nil && form == codec.Absent {
			form, data, err = m.heap.follow(s.First, f, data)
			found.Returned = found.Returned || err == nil
		}
		decoded := err == nil && codec.Decode(form, blocks, data) == nil
		for j, slot := range s.slotsOf(f) {
			if decoded && s.matches(slot, blocks[j*base.BlockSize:][:base.BlockSize]) {
				found.Sound.Add(slot)
			} else {
				found.Lost.Add(slot)
			}
		}
	}
	return found, nil
}

func (s *source) matches(slot Slot, block []byte) bool {
	return !s.Kind.hasFingerprints() || isVerbatim(s.fingerprint(slot)) || sha256.Sum256(block) == s.fingerprint(slot)
}
