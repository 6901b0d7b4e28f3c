package controller

import (
	"errors"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A device is an attached volume, for the front ends. It is tied to one map. A command that
// lingers from before a detach and a restore finds that map gone, and cannot touch the new one.
type device struct {
	contents *engine.Map
	info     atomic.Pointer[block.Info]
}

func (a *Array) deviceOf(v *volume) (*device, error) {
	if v.device != nil {
		return v.device, nil
	}
	contents, err := a.engine.Map(v.Map)
	if err != nil {
		return nil, explain(err)
	}
	d := &device{contents: contents}
	d.follow(v.volumeRecord)
	return d, nil
}

func (d *device) follow(r volumeRecord) {
	d.info.Store(&block.Info{Name: r.Name, Size: r.Size, WWN: r.WWN, WriteBack: r.WriteBack})
}

func (d *device) Info() block.Info { return *d.info.Load() }

func (d *device) Read(p []byte, off int64) error { return forHost(d.contents.Read(p, off)) }

func (d *device) Write(p []byte, off int64, fua bool) error {
	durable := fua || !d.hasCache()
	return d.settle(d.contents.Write(p, off, durable), durable)
}

func (d *device) Unmap(off, length int64) error {
	durable := !d.hasCache()
	return d.settle(d.contents.Unmap(off, length, durable), durable)
}

// settle flushes a change during which the write cache was turned off.
func (d *device) settle(err error, durable bool) error {
	if err == nil && !durable && !d.hasCache() {
		return d.Flush()
	}
	return forHost(err)
}

func (d *device) hasCache() bool { return d.info.Load().WriteBack }

func (d *device) Flush() error { return forHost(d.contents.Flush()) }

func (d *device) Extent(off, limit int64) (int64, bool, error) {
	length, mapped, err := d.contents.Extent(off, limit)
	return length, mapped, forHost(err)
}

func forHost(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, engine.ErrFull):
		return block.ErrFull
	case errors.Is(err, engine.ErrReadOnly):
		return block.ErrReadOnly
	case errors.Is(err, engine.ErrNoSuchMap):
		return block.ErrGone
	case errors.Is(err, engine.ErrClosed):
		return block.ErrBusy
	}
	return err
}
