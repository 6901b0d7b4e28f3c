package catalog

import (
	"errors"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// RemedyForFull says how to get room. Guarded is the engine's mark of a purge delay.
func RemedyForFull(guarded bool) string {
	if guarded {
		return "add a drive, or have someone at the machine lift the purge delay, under which whatever is deleted keeps its space"
	}
	return "purge a volume, delete snapshots or add a drive"
}

// Explain is [refusal.Explain], with the advice that suits this array if it is full.
func (c *Catalog) Explain(err error) error {
	if errors.Is(err, engine.ErrFull) {
		return refusal.New(refusal.Full, "%v: %s", err, RemedyForFull(c.Engine.Guarded()))
	}
	return refusal.Explain(err)
}
