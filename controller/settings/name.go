package settings

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const nameRecord catalog.Records[string] = "name"

// DefaultName is that of an array which has not been given one, or whose own cannot be read.
func DefaultName(arrayID string) string {
	return strings.TrimSuffix(fmt.Sprintf("basalt-%.8s", arrayID), "-")
}

// Name is what people call the array. Hosts never see it.
func (k *Keeper) Name() string {
	if chosen := k.name.Load(); chosen != nil && *chosen != "" {
		return *chosen
	}
	return DefaultName(k.catalog.ArrayID())
}

func (k *Keeper) loadName() error {
	var name string
	err := nameRecord.Load(k.catalog, &name)
	k.name.Store(&name)
	return err
}

// planName takes an empty name for the default.
func (k *Keeper) planName(name string) (catalog.Change, error) {
	return catalog.Change{
		Record: func(t *engine.Txn) { nameRecord.Put(t, catalog.Sole, name) },
		Apply:  func() { k.name.Store(&name) },
		Lock:   &k.mu,
	}, catalog.CheckName(cmp.Or(name, DefaultName("")))
}
