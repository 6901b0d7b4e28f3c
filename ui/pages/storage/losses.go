package storage

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/site"
)

func LossesPage(v *site.Visit) error {
	return v.Show("losses", "Losses", site.ListOf(v, paging.All(v.Array.Losses.List), loss.Loss.Title))
}

// lossesOf returns those of a volume and of its snapshots.
func lossesOf(v *site.Visit, volume volumes.Volume) []loss.Loss {
	return slices.DeleteFunc(paging.All(v.Array.Losses.List), func(l loss.Loss) bool { return l.WWN != volume.WWN })
}
