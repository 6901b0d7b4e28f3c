package controller

import (
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

// Unlock takes a passphrase or the recovery key. It succeeds if that is right, even if the array then
// stays down for another reason. A caller that strangers can reach rations their guesses.
func (c *Controller) Unlock(passphrase string) error {
	return c.Drives.Unlock(func(rings []*keyring.Ring) (*keyring.Key, error) { return keys.Open(rings, "passphrase", passphrase) })
}

func (a *Array) titleOf(driveID string) string {
	if d, err := a.Members.Get(driveID); err == nil {
		return d.Title()
	}
	return driveID
}
