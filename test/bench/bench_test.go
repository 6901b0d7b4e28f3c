package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

func TestTableGivesMediansAndRatio(t *testing.T) {
	run := func(operations, p99 int) sample {
		timings := slices.Repeat([]timing{{latency: time.Duration(p99) * time.Millisecond}}, operations)
		return sample{timings: timings, elapsed: time.Second, cpu: time.Second / 2}
	}
	results := newTable([]string{"A", "B"})
	results.add(workload{name: "row", size: 512 << 10, depth: 8},
		[][]sample{{run(9000, 1), run(1000, 9), run(10, 2)}, {run(400, 4), run(400, 5)}})
	want := `
| Row | Depth |         A |         B | Ratio |     p99, ms | p99.9, ms | CPU/op, µs |
|-----|------:|----------:|----------:|------:|------------:|----------:|-----------:|
| row |     8 | 500 MiB/s | 200 MiB/s |  2.50 | 2.00 / 4.50 | 2.0 / 4.5 | 500 / 1250 |
`
	if got := "\n" + results.String(); got != want {
		t.Errorf("got%swant%s", got, want)
	}
}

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
	v := newVolume(harness.Disk{}, int64(len(q.disk)))
	if err := v.fill(t.Context(), files); err != nil {
		t.Fatal(err)
	}
	for _, w := range []workload{rowNamed("random-read-4k"), {size: 8 << 10, depth: 32, random: true, writes: 1}, {size: 1 << 20, depth: 8, writes: 1}} {
		result, err := v.drive(t.Context(), w, func(started int, _ time.Duration) bool { return started < 50 })
		if err != nil || len(result.timings) != 50 {
			t.Fatalf("%s: %d operations, %v", w.name, len(result.timings), err)
		}
	}
	if want := (len(q.disk) + 50*(8<<10+1<<20)) / realdata.BlockSize; len(q.stamps) != want {
		t.Errorf("%d distinct blocks were written, want %d", len(q.stamps), want)
	}
	copy(q.disk, q.disk[realdata.BlockSize:])
	if _, err := v.runFor(t.Context(), rowNamed("sequential-read-1m"), 0); err == nil || !strings.Contains(err.Error(), "wrong data") {
		t.Errorf("reading misplaced data gave %v", err)
	}
}
