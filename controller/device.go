package controller

import (
	"errors"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/controller/reserve"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A device is an attached volume or snapshot, for the front ends. It is tied to one map. A command
// that lingers from before a detach and a restore finds that map gone, and cannot touch the new one.
type device struct {
	*block.Limiter
	array       *Array
	volume      *volume
	contents    *engine.Map
	info        atomic.Pointer[block.Info]
	reservation *atomic.Pointer[reserve.State]
	// draining makes writes durable while hosts are still told of a cache.
	draining atomic.Bool
}

// deviceOf gives a snapshot its volume's limits, but not its reservation.
func (a *Array) deviceOf(s subject) (*device, error) {
	if d := s.exposure().device; d != nil {
		return d, nil
	}
	v, r := s.volume, s.volume.volumeRecord
	d := &device{Limiter: &v.limiter, array: a, volume: v, reservation: &v.reservation}
	if s.snapshot != nil {
		r = volumeRecord{Name: s.name(), Size: s.snapshot.Size, WWN: s.snapshot.wwn(), Map: s.snapshot.Map}
		d.reservation = new(atomic.Pointer[reserve.State])
		d.reservation.Store(&reserve.State{})
	} else {
		v.unflushed.excuseAll()
	}
	d.follow(r)
	var err error
	d.contents, err = a.engine.Map(r.Map)
	return d, explain(err)
}

func (d *device) follow(r volumeRecord) {
	d.info.Store(&block.Info{Name: r.Name, Size: r.Size, WWN: r.WWN, WriteBack: r.WriteBack, CacheSince: r.cacheSince()})
}

func (d *device) Info() block.Info { return *d.info.Load() }

func (d *device) Read(p []byte, off int64) error {
	defer d.volume.meter.reads.add(len(p), uptime())
	return forHost(d.contents.Read(p, off))
}

func (d *device) Write(p []byte, off int64, fua bool) error { return d.WriteIf(nil, p, off, fua) }

func (d *device) WriteIf(condition func() error, p []byte, off int64, fua bool) error {
	defer d.volume.meter.writes.add(len(p), uptime())
	durable := fua || !d.hasCache()
	err := d.contents.WriteIf(condition, p, off, durable)
	if tail := d.lostTail(err, off+int64(len(p))); tail > 0 {
		err = d.contents.WriteIf(condition, padded(p, tail), off, durable)
	}
	return d.settle(err, durable)
}

func (d *device) BeginWrite(p []byte, off int64, fua bool) (block.Ticket, error) {
	began := uptime()
	commit, err := d.contents.BeginWrite(p, off)
	if tail := d.lostTail(err, off+int64(len(p))); tail > 0 {
		commit, err = d.contents.BeginWrite(padded(p, tail), off)
	}
	if err != nil || !fua && d.hasCache() { // asked now, in case the cache was turned off meanwhile
		err = d.settle(err, false)
		d.volume.meter.writes.add(len(p), began)
		return block.Ticket{}, err
	}
	d.volume.meter.writes.bytes.Add(int64(len(p)))
	return block.Ticket{Commit: commit, Began: began}, nil
}

func (d *device) EndWrite(t block.Ticket) error {
	defer d.volume.meter.writes.add(0, t.Began)
	return forHost(t.Wait())
}

func (d *device) Share(source block.Device, from, off, length int64) error {
	origin, ok := source.(*device)
	if !ok {
		origin = source.(readOnly).device
	}
	return forHost(d.contents.Copy(origin.contents, from, off, length, false))
}

func (d *device) Unmap(off, length int64) error {
	durable := !d.hasCache()
	err := d.contents.Unmap(off, length, durable)
	if tail := d.lostTail(err, off+length); tail > 0 {
		err = d.contents.Unmap(off, length+tail, durable)
	}
	return d.settle(err, durable)
}

// settle lets a change stay in the write cache only if that is still on, and a crash would be noticed.
func (d *device) settle(err error, durable bool) error {
	if err == nil && !durable && (!d.hasCache() || d.array.markUnflushed(d.volume) != nil) {
		return d.Flush()
	}
	return forHost(err)
}

func (d *device) hasCache() bool { return !d.draining.Load() && d.info.Load().WriteBack }

func (d *device) Flush() error { return forHost(d.contents.Flush()) }

func (d *device) Extent(off, limit int64) (int64, bool, error) {
	length, mapped, err := d.contents.Extent(off, limit)
	return length, mapped, forHost(err)
}

// readOnly is a device as a read-only attachment has it. Front ends refuse changes by its Info;
// it refuses them again, so that a mistake there costs nothing.
type readOnly struct{ *device }

func (r readOnly) Info() block.Info {
	info := r.device.Info()
	info.ReadOnly = true
	return info
}

func (readOnly) Write(_ []byte, _ int64, _ bool) error                   { return block.ErrReadOnly }
func (readOnly) WriteIf(_ func() error, _ []byte, _ int64, _ bool) error { return block.ErrReadOnly }
func (readOnly) Share(_ block.Device, _, _, _ int64) error               { return block.ErrReadOnly }
func (readOnly) Unmap(_, _ int64) error                                  { return block.ErrReadOnly }

func (readOnly) Untold(string) bool { return false }

func (readOnly) BeginWrite([]byte, int64, bool) (block.Ticket, error) {
	return block.Ticket{}, block.ErrReadOnly
}

func (readOnly) ChangeReservation(func(reserve.State) (reserve.State, error)) error {
	return block.ErrReadOnly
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
