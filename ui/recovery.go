package ui

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
)

func lossesPage(v *visit) error {
	return v.show("losses", "Losses", listOf(v, paging.All(v.array.Losses.List), loss.Loss.Title))
}

// lossesOf returns those of a volume and of its snapshots.
func (v *visit) lossesOf(volume volumes.Volume) []loss.Loss {
	return slices.DeleteFunc(paging.All(v.array.Losses.List), func(l loss.Loss) bool { return l.WWN != volume.WWN })
}

func recoveryPage(v *visit) error {
	recovery, err := v.Controller.Drives.Recovery()
	if err != nil {
		return err
	}
	return v.show("recovery", "Recovery", recovery)
}

func recoverForm(v *visit) (*form, error) {
	recovery, err := v.Controller.Drives.Recovery()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(recovery.Ways, func(w drives.Way) bool { return w.ID == v.name() })
	if i < 0 {
		return nil, &refusal.Error{Cause: refusal.Conflict, Message: "that is not one of the ways to start from the drives as they are now"}
	}
	f := question("Start the array this way?", "The array writes to the drives that it uses, and that cannot be taken back. If a drive may yet return, wait for it.",
		"Discard that, and start", "/recovery", "The array has started.", nil)
	f.page, f.Extra = "way", recovery.Ways[i]
	f.run = func() error {
		err := v.Controller.Drives.Recover(v.name())
		if err == nil {
			f.Back = "/drives"
		}
		return err
	}
	return f, nil
}

func emptyCacheForm(v *visit) (*form, error) {
	return question("Empty the cache "+v.name()+"?", "Its items are destroyed and its clients are disconnected. It keeps its settings, and serves again even if it was damaged.",
		"Empty cache", "/caches", "The cache is empty.", func() error { return only(v.array.Caches.Empty(v.name())) }), only(v.array.Caches.Get(v.name()))
}
