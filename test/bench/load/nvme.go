package load

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/test/nvmehost"
)

// An nvmeQueue is one I/O queue of a controller. It serves closed loops only: await waits
// however long, and then takes all that has come, as libiscsi does.
type nvmeQueue struct {
	*nvmehost.Controller
	buffers  [][]byte
	commands []*nvmehost.Command // by slot
	finished []int
}

func connectNVMe(at nvmehost.Target, depth, size int) (queue, error) {
	c, err := nvmehost.Connect(at, nvmehost.Options{NoFlowControl: true}, 1)
	if err != nil {
		return nil, err
	}
	q := &nvmeQueue{Controller: c, commands: make([]*nvmehost.Command, depth)}
	for range depth {
		q.buffers = append(q.buffers, make([]byte, size))
	}
	return q, c.Queues[0].Block(Patience)
}

func (q *nvmeQueue) buffer(slot int) []byte { return q.buffers[slot] }

func (q *nvmeQueue) submit(slot int, write bool, offset int64) error {
	command := q.Read
	if write {
		command = q.Write
	}
	q.commands[slot] = command(q.buffers[slot], offset)
	return q.Queues[0].Submit(q.commands[slot])
}

func (q *nvmeQueue) await(time.Duration) ([]int, error) {
	q.finished = q.finished[:0]
	c, err := q.Queues[0].Next()
	for ; c != nil; c, err = q.Queues[0].Poll() {
		if c.Status != 0 {
			return nil, nvmehost.StatusError(c.Code())
		}
		q.finished = append(q.finished, slices.Index(q.commands, c))
	}
	return q.finished, err
}

func (q *nvmeQueue) close() { q.Close() }
