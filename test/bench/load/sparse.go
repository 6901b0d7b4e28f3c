package load

import (
	"context"
	"errors"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// WriteSparsely writes one block in each span of a disk, and keeps no record of them.
func WriteSparsely(ctx context.Context, disk harness.Disk, size, span int64) error {
	const depth = 64
	stream, err := realdata.New(Files)
	if err != nil {
		return err
	}
	q, err := connect(disk, depth, realdata.BlockSize)
	if err != nil {
		return err
	}
	defer q.close()
	var free []int
	for slot := range depth {
		stream.Fill(q.buffer(slot), int64(slot)*realdata.BlockSize)
		free = append(free, slot)
	}
	for n := int64(0); err == nil && (n < size/span || len(free) < depth); err = errors.Join(err, ctx.Err()) {
		if last := len(free) - 1; last >= 0 && n < size/span {
			err = q.submit(free[last], true, n*span+n*realdata.BlockSize*37%span)
			free, n = free[:last], n+1
		} else {
			var finished []int
			finished, err = q.await(Patience)
			free = append(free, finished...)
		}
	}
	return err
}
