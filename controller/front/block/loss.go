package block

import "sync/atomic"

// Losses is what a volume knows of the writes that a crash may have taken from its cache.
type Losses interface {
	// Untold reports whether the initiator's host has yet to learn of such a loss. It is asked on
	// every command, so it must be cheap.
	Untold(initiator string) bool
	// Told says that the host now knows.
	Told(initiator string)
}

// A LossNotice tells one session of a loss on one volume, while its host is Untold. No protocol has
// a message for that which hosts heed, so the commands that promise durability have to fail.
type LossNotice struct{ flushFailed, writeFailed atomic.Bool }

// FailsFlush is true of the session's first flush. That answer may be lost with the connection, and
// the flush sent again by another. So only a second flush by the same session shows that it arrived.
func (n *LossNotice) FailsFlush() bool { return !n.flushFailed.Swap(true) }

// FailsFUA is true of a first write with FUA that comes before any flush, since it may commit a
// journal. The flush still fails: whoever waits for that has not heard.
func (n *LossNotice) FailsFUA() bool { return !n.flushFailed.Load() && !n.writeFailed.Swap(true) }
