package load

import (
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// memoryQueue is a target that answers at once, and counts the blocks that it is sent.
type memoryQueue struct {
	disk     []byte
	stamps   map[[16]byte]int
	buffers  [][]byte
	finished []int
}

func (q *memoryQueue) connect(_ harness.Disk, depth, size int) (queue, error) {
	q.buffers = nil
	for range depth {
		q.buffers = append(q.buffers, make([]byte, size))
	}
	return q, nil
}

func (q *memoryQueue) buffer(slot int) []byte { return q.buffers[slot] }
func (q *memoryQueue) close()                 {}

func (q *memoryQueue) submit(slot int, write bool, offset int64) error {
	q.finished = append(q.finished, slot)
	p := q.buffers[slot]
	if !write {
		copy(p, q.disk[offset:])
		return nil
	}
	for copy(q.disk[offset:], p); len(p) > 0; p = p[realdata.BlockSize:] {
		q.stamps[[16]byte(p)]++
	}
	return nil
}

func (q *memoryQueue) await(time.Duration) (finished []int, _ error) {
	finished, q.finished = q.finished, nil
	return finished, nil
}

func TestLoadNeverRepeatsAndChecksReads(t *testing.T) {
	q := &memoryQueue{disk: make([]byte, 16<<20), stamps: make(map[[16]byte]int)}
	defer func(usual connector) { connect = usual }(connect)
	connect = q.connect
	v := NewVolume(harness.Disk{}, int64(len(q.disk)))
	if err := v.Fill(t.Context(), Files); err != nil {
		t.Fatal(err)
	}
	for _, w := range []Workload{{Size: 4 << 10, Depth: 32, Random: true}, {Size: 8 << 10, Depth: 32, Random: true, Writes: 1}, {Size: 1 << 20, Depth: 8, Writes: 1}} {
		result, err := v.Drive(t.Context(), w, func(started int, _ time.Duration) bool { return started < 50 })
		if err != nil || len(result.Timings) != 50 {
			t.Fatalf("%s: %d operations, %v", w.Name, len(result.Timings), err)
		}
	}
	if want := (len(q.disk) + 50*(8<<10+1<<20)) / realdata.BlockSize; len(q.stamps) != want {
		t.Errorf("%d distinct blocks were written, want %d", len(q.stamps), want)
	}
	copy(q.disk, q.disk[realdata.BlockSize:])
	if _, err := v.RunFor(t.Context(), Workload{Size: 1 << 20, Depth: 8}, 0); err == nil || !strings.Contains(err.Error(), "wrong data") {
		t.Errorf("reading misplaced data gave %v", err)
	}
}
