package engine

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

// The room for a rebuild follows the drives: it grows with each that is added, and is
// made anew when one is removed for good, provided that the data fits in what is then usable.

func (e *Engine) fitsWithRoom(drives shelf.Set, share float64) bool {
	return float64(e.collector.Stored()) <= share*float64(e.collector.UsableAs(drives.Len(), drives))
}

func (e *Engine) widenPlan() {
	if planned := e.shelf.Planned(); planned > 0 {
		e.shelf.Plan(max(planned, e.shelf.Accepting().Len()))
	}
}

// narrowPlan does not shrink the array for a drive that leaves while another is away.
func (e *Engine) narrowPlan(rest shelf.Set) {
	others := e.enrolled() &^ shelf.Set(e.draining.Load())
	if e.shelf.Planned() > others.Len() && others == rest && e.fitsWithRoom(rest, 1.02) {
		e.shelf.Plan(rest.Len())
	}
}

// planForFormat1 gives an older array room for a rebuild only if its owner would not notice the loss of space yet.
func (e *Engine) planForFormat1() {
	const comfortably = 0.8
	if drives := e.enrolled(); e.fitsWithRoom(drives, comfortably) {
		e.shelf.Plan(drives.Len())
	}
}

// SetRebuildRoom says whether to keep room for the rebuild of the largest drive, or to give it to data.
func (e *Engine) SetRebuildRoom(keep bool) error {
	e.membership.Lock()
	defer e.membership.Unlock()
	drives, planned := e.enrolled()&^shelf.Set(e.draining.Load()), 0
	switch {
	case e.isHalted.Load():
		return e.haltedError()
	case keep && e.shelf.Planned() > 0:
		return nil
	case keep && !e.fitsWithRoom(drives, 1):
		return fmt.Errorf("%w: with room for a rebuild, %d bytes would be usable, and %d are stored",
			ErrFull, e.collector.UsableAs(drives.Len(), drives), e.collector.Stored())
	case keep:
		planned = drives.Len()
	}
	e.shelf.Plan(planned)
	e.resize()
	_, err := e.checkpoint()
	return err
}

// canRebuild reports whether the drives that work could lose their largest and still hold the data.
// With only parity+1 of them there is no place to rebuild, however little is stored.
func (e *Engine) canRebuild() bool {
	rest := e.shelf.WithoutLargest(e.shelf.Accepting())
	return rest.Len() <= e.shelf.Parity || e.collector.Holds(rest)
}
