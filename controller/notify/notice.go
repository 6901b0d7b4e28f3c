package notify

import (
	"context"
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// failingPatience is all that a notice gets if the last delivery failed, since the change is then most likely the cure.
const failingPatience = 2 * time.Second

// giveNotice tells a destination that it is about to be changed or deleted, so that someone with a stolen
// token cannot silence it unnoticed. It passes the queue, the rate and the severity, all of which a thief
// can use up or set. The change waits for it, since a notice that came after could be cut off by a
// shutdown. It is tried once, and one that fails stops nothing: a dead destination must be removable.
func (o *outbox) giveNotice(what, consequence string) error {
	if err := o.catalog.RefuseIfHeld(); err != nil {
		return err
	}
	patience := o.to.manners().timeout
	if last := o.progress().Last; last != nil && !last.Delivered {
		patience = failingPatience
	}
	ctx, cancel := context.WithTimeout(o.ctx, patience)
	defer cancel()
	m := o.newMessage(what, fmt.Sprintf("the %s is being %s, and %s: if that is not wanted, see in the audit log who asked", o.title, what, consequence), nil)
	m.severity = alert.Warning
	result, err := o.deliver(ctx, []message{m})
	if err != nil && o.ctx.Err() != nil {
		return refusal.New(refusal.Unavailable, "the controller is stopping")
	} else if err != nil {
		o.catalog.Log.Warn("a destination was not told of a change to it", "destination", o.title, "error", result.Error)
	}
	return nil
}
