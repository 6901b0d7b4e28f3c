package delta

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// A Copier makes a sink the same as a source.
type Copier struct {
	Source Source
	Sink   Sink
	// Workers is how many batches are under way at once. Each waits for the far side twice.
	Workers int
	// Memory lends each its frames.
	Memory *buffer.Pool
	// SettleEvery is about the most work that an interruption costs.
	SettleEvery time.Duration
	// Progress hears that all is done before a block, and of how many blocks that are no holes that was since it last heard.
	Progress func(before, blocks int64)
}

// A batch is done with when its channel closes.
type batch struct {
	changes []Change
	end     int64
	done    chan struct{}
}

// Run copies from one block until another, and has the sink settle on the last.
func (c *Copier) Run(ctx context.Context, from, until int64) error {
	group, running := errgroup.WithContext(ctx)
	todo, inOrder := make(chan batch), make(chan batch, 4*c.Workers)
	group.Go(func() error {
		defer close(todo)
		defer close(inOrder)
		return c.list(running, from, until, todo, inOrder)
	})
	for range c.Workers {
		group.Go(func() error {
			for b := range todo {
				if err := c.carry(running, b.changes); err != nil {
					return err
				}
				close(b.done)
			}
			return nil
		})
	}
	group.Go(func() error { return c.follow(running, inOrder) })
	if err := group.Wait(); err != nil {
		return err
	}
	return c.Sink.Settle(ctx, until)
}

func (c *Copier) list(ctx context.Context, from, until int64, queues ...chan<- batch) error {
	for from < until {
		changes, next, err := c.Source.Changes(ctx, from)
		if err != nil {
			return err
		}
		if next <= from || next > until || Check(changes, from, next) != nil {
			return ErrMalformed
		}
		for from < next {
			b := batch{changes[:min(len(changes), MaxBatch)], next, make(chan struct{})}
			if changes = changes[len(b.changes):]; len(changes) > 0 {
				b.end = changes[0].Block
			}
			for _, queue := range queues {
				select {
				case queue <- b:
				case <-ctx.Done():
					return ctx.Err()
				}
			}
			from = b.end
		}
	}
	return nil
}

func (c *Copier) carry(ctx context.Context, changes []Change) error {
	if len(changes) == 0 {
		return nil
	}
	lacking, err := c.Sink.Offer(ctx, changes)
	if err != nil {
		return err
	}
	var wanted []Change
	for i, lacks := range lacking {
		if lacks && !changes[i].IsHole() {
			wanted = append(wanted, changes[i])
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	memory := c.Memory.Await(ctx, len(wanted)*base.BlockSize)
	if memory == nil {
		return ctx.Err()
	}
	defer memory.Release()
	frames, err := c.Source.Frames(ctx, wanted, memory.Bytes)
	if err != nil {
		return err
	}
	return c.Sink.Put(ctx, wanted, frames)
}

// follow passes on how far the batches are done without a gap.
func (c *Copier) follow(ctx context.Context, inOrder <-chan batch) error {
	settled := time.Now()
	for b := range inOrder {
		select {
		case <-b.done:
		case <-ctx.Done():
			return ctx.Err()
		}
		c.Progress(b.end, int64(len(slices.DeleteFunc(slices.Clone(b.changes), func(c Change) bool { return c.IsHole() }))))
		if time.Since(settled) >= c.SettleEvery {
			if err := c.Sink.Settle(ctx, b.end); err != nil {
				return err
			}
			settled = time.Now()
		}
	}
	return nil
}
