package journal

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// shardTarget is the size at which another data shard pays for another drive's flush.
const shardTarget = 32 << 10

// A Lane writes one commit at a time. Lanes work side by side, and share only the taking of room.
type Lane struct {
	writer *Writer
	memory []byte
	bodies [][]byte

	// Where the present commit goes. The writer sets these under its lock.
	slots          []shelf.Slot
	offsets, after Mark
}

// NewLane returns another lane.
func (w *Writer) NewLane() *Lane { return &Lane{writer: w} }

// Commit returns once payload would survive a power cut and the loss of any
// Parity drives. If a drive fails it, the whole commit is written again without that drive.
// Every earlier commit must be complete, except for the last unsettled ones.
func (l *Lane) Commit(at Position, unsettled uint8, payload []byte) error {
	s := l.writer.shelf
	for crowded := false; ; { // slow drives are left out, unless the others have no room
		drives := s.Accepting()
		if drives.Len() <= s.Parity {
			return s.Shortage()
		}
		if quick := drives &^ s.Slow(); quick.Len() > s.Parity && !crowded {
			drives = quick
		}
		data := min(base.DivideUp(len(payload), shardTarget), drives.Len()-s.Parity, shelf.MaxDataShards)
		h := header{Position: at, length: len(payload), data: uint8(data), parity: uint8(s.Parity), unsettled: unsettled}
		ok := l.writer.reserve(l, drives, data+s.Parity, int64(h.shardSize()))
		if !ok && (crowded || drives == s.Accepting()) {
			return ErrNoRoom
		}
		if crowded = crowded || !ok; ok && l.write(&h, payload) {
			return nil
		}
	}
}

func (l *Lane) write(h *header, payload []byte) bool {
	defer l.writer.release(l)
	distinct, size := len(l.slots), h.shardSize()
	if h.data == 1 {
		distinct = 1 // the parity of one shard is copies of it
	}
	if len(l.memory) < distinct*size {
		l.memory = buffer.Aligned(2 * distinct * size)
	}
	shard := func(i int) []byte { return l.memory[i%distinct*size:][:size] }
	l.bodies = l.bodies[:0]
	for i := range distinct {
		n := copy(h.body(shard(i)), payload)
		clear(shard(i)[headerSize+n:])
		payload, l.bodies = payload[n:], append(l.bodies, h.body(shard(i)))
	}
	if distinct > 1 {
		erasure.Encode(l.bodies, int(h.parity))
	}
	batch := l.writer.shelf.NewBatch()
	defer batch.Release()
	for i, slot := range l.slots {
		if h.index = uint8(i); i < distinct {
			h.stamp(shard(i))
		}
		batch.WriteDurable(slot, l.offsets[slot], shard(i))
	}
	return batch.Run() == 0
}
