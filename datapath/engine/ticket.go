package engine

// A Ticket is for a change that reads see already, and that is not yet known to be durable.
type Ticket = *commit

// Hasten has the commit start as soon as it can, instead of when it is full or old.
func (c *commit) Hasten() {
	if !c.wanted.Swap(true) {
		c.pipeline.offer(c)
	}
}

// Ready reports whether Wait would return at once.
func (c *commit) Ready() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// Wait returns nil once the change would survive a power cut together with the loss of Parity drives.
func (c *commit) Wait() error {
	c.Hasten()
	<-c.done
	return c.err
}

var nothingToCommit = func() *commit {
	c := &commit{pipeline: new(pipeline), done: make(chan struct{})}
	c.wanted.Store(true)
	c.complete(nil)
	return c
}()

// finish waits for a commit if durable is set.
func finish(c *commit, durable bool) error {
	if !durable {
		return nil
	}
	return c.Wait()
}
