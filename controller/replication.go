package controller

import (
	"github.com/basalt-storage/basalt/controller/copying/peer"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// peersPart of the memory budget holds the requests of other arrays.
const peersPart = 32

// loadRemotes also completes the rooms that have to ask them.
func (c *Controller) loadRemotes(a *Array) (err error) {
	a.Remotes, err = remotes.Load(a.Catalog, remotes.Config{
		Volumes: a.Volumes, Receiver: a.Replicas, Jobs: c.Jobs, Standing: a.Schedules.Standing, Memory: c.config.Memory, Dial: c.config.Dial,
		CheckPassphrase: keys.CheckPassphrase,
	})
	a.Volumes.UseHolds(a.Remotes)
	a.Schedules.UseRemotes(a.Remotes)
	a.Peers = peer.NewHandler(a.ID(), a.Replicas, buffer.NewPool(max(c.config.Memory/peersPart, buffer.MaxLoan/8)))
	return err
}
