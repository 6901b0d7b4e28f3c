package controller

import (
	"fmt"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// Protection is what a new array has from the start. The zero value is none.
type Protection struct {
	PurgeDelayHours int
	Encryption      *keys.Spec
}

// Format makes an array, and returns its recovery key if it is encrypted.
func (c *Controller) Format(spec drives.FormatSpec, p Protection) (recoveryKey string, err error) {
	if err = volumes.CheckPurgeDelay(p.PurgeDelayHours); err != nil {
		return "", err
	}
	if spec.Keys, recoveryKey, err = c.Locksmith.ForNewArray(p.Encryption); err != nil {
		return "", err
	}
	if err = c.Drives.Format(spec); err != nil {
		return "", err
	}
	if p.PurgeDelayHours == 0 {
		return recoveryKey, nil
	}
	if err = c.array.Load().Settings.Change(settings.Settings{PurgeDelayHours: &p.PurgeDelayHours}); err != nil {
		lacks := "has no purge delay"
		if recoveryKey != "" {
			lacks += ", and needs a new recovery key, because nobody has seen its first"
		}
		return "", fmt.Errorf("the array is made, but %s: %v", lacks, err) //nolint:errorlint // a refusal would be shown without these words
	}
	return recoveryKey, nil
}
