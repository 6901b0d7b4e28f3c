package volumes

import (
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// clearBeyond unmaps what lies after a volume's end. Nothing was ever written there, but a lost
// page of its map makes it unreadable, which would show if the volume grew.
func (set *Set) clearBeyond(contents engine.MapID, size int64) error {
	m, err := set.catalog.Engine.Map(contents)
	if err == nil {
		err = m.Unmap(loss.BlockEnd(size), engine.MaxMapSize-loss.BlockEnd(size), false)
	}
	return refusal.Explain(err)
}

// ClearLossesBeyondEnds unmaps the lost blocks that lie after volumes' ends. An unmap beneath a lost
// page gives the page up, so it waits while there is a drive that could bring the page back.
func (set *Set) ClearLossesBeyondEnds() error {
	known := set.catalog.Engine.Losses()
	if known.Maps() == 0 || known.Pending() || set.catalog.Engine.LacksDrives() {
		return nil
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	for _, v := range set.everyVolume() {
		if loss.Beyond(known.Of(v.Map), v.Size) {
			if err := set.clearBeyond(v.Map, v.Size); err != nil {
				return err
			}
		}
	}
	return nil
}

// lostTail is how far to extend a change that has failed, so that it covers a lost block in the
// middle of which the volume ends. No host can cover that block whole, so none could heal it.
func (d *Device) lostTail(err error, end int64) int64 {
	if !errors.Is(err, engine.ErrDamaged) || end != d.info.Load().Size {
		return 0
	}
	return loss.BlockEnd(end) - end
}

func padded(p []byte, tail int64) []byte { return slices.Concat(p, make([]byte, tail)) }
