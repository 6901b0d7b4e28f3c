package nvme

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// A loss is what a controller has done on a namespace whose cache a crash may have emptied.
type loss struct {
	block.LossNotice
	used atomic.Bool
}

// noteEffectsRead follows a read of the log of commands' effects. Linux identifies everything again
// when it reconnects, but keeps that log, so only a controller that is new to it asks while starting.
func (c *controller) noteEffectsRead() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queues) == 0 {
		c.isNew.Store(true)
	}
}

// reportsLoss decides whether a command fails, to tell its host of writes that a crash took from the cache.
//
// A host has nothing to lose if it has only just found the disk. Then all its controllers are new,
// and it starts by looking for a partition table, which it does not for a new path to a disk that it has kept.
func (c *command) reportsLoss() bool {
	ctrl := c.queue.controller
	if !c.device.Untold(ctrl.hostName) {
		return false
	}
	found, known := ctrl.losses.Load(c.info.WWN)
	if !known {
		found, _ = ctrl.losses.LoadOrStore(c.info.WWN, new(loss))
	}
	l := found.(*loss)
	switch first := !l.used.Swap(true); {
	case c.opcode() == opFlush:
		if l.FailsFlush() {
			return true
		}
		c.device.Told(ctrl.hostName)
	case c.op.changes:
		return c.fua() && l.FailsFUA()
	case first && c.opcode() == opRead && c.offset == 0 && ctrl.server.hasOnlyNewControllers(ctrl.identity):
		c.device.Told(ctrl.hostName)
	}
	return false
}

func (s *Server) hasOnlyNewControllers(identity uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.controllers {
		if c.identity == identity && !c.isNew.Load() {
			return false
		}
	}
	return true
}
