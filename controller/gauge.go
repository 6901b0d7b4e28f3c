package controller

import (
	"context"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// setGauge has hosts warned when the administrator is, by the same figures.
func (a *Array) setGauge(context.Context) error {
	s := a.Catalog.Engine.Status()
	space := block.Space{Used: s.StoredBytes, Usable: s.UsableBytes, Thresholds: [...]float64{fillWarning, fillCritical}}
	if s.Filesystem.Directory != "" {
		space.Usable = min(space.Usable, s.StoredBytes+s.Filesystem.FreeBytes)
	}
	a.Gauge.Set(space)
	return nil
}
