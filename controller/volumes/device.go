package volumes

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A Device is an attached volume or snapshot, for the front ends. It is tied to one map. A command
// that lingers from before a detach and a restore finds that map gone, and cannot touch the new one.
type Device struct {
	*block.Limiter
	set         *Set
	volume      *volume
	volumeID    catalog.ID
	flow        *stats.Flow
	contents    *engine.Map
	info        *atomic.Pointer[block.Info]
	reservation *atomic.Pointer[reserve.State]
}

// Open is for a subject's first attachment. A snapshot has its volume's limits, but not its reservation.
// It requires a change in hand.
func (set *Set) Open(s Subject) (*Device, error) {
	v := s.volume
	d := &Device{Limiter: &v.limiter, set: set, volume: v, info: &v.info, reservation: &v.reservation}
	d.volumeID, d.flow = v.ID, set.ledger.Flow(stats.Pair{Volume: v.ID})
	if s.snapshot != nil {
		d.info, d.reservation = new(atomic.Pointer[block.Info]), new(atomic.Pointer[reserve.State])
		d.info.Store(&block.Info{Name: s.Name(), Size: s.snapshot.Size, WWN: s.snapshot.wwn(), CacheSince: volumeRecord{}.cacheSince()})
		d.reservation.Store(&reserve.State{})
	} else {
		v.unflushed.excuseAll()
	}
	var err error
	d.contents, err = set.catalog.Engine.Map(s.Contents())
	return d, refusal.Explain(err)
}

func (d *Device) Info() block.Info { return *d.info.Load() }

func (d *Device) Read(p []byte, off int64) error {
	defer d.flow.Count(stats.Read, len(p), clock.Uptime())
	return forHost(d.contents.Read(p, off))
}

func (d *Device) Write(p []byte, off int64, fua bool) error { return d.WriteIf(nil, p, off, fua) }

func (d *Device) WriteIf(condition func() error, p []byte, off int64, fua bool) error {
	defer d.flow.Count(stats.Write, len(p), clock.Uptime())
	durable := fua || !d.hasCache()
	err := d.contents.WriteIf(condition, p, off, durable)
	if tail := d.lostTail(err, off+int64(len(p))); tail > 0 {
		err = d.contents.WriteIf(condition, padded(p, tail), off, durable)
	}
	return d.settle(err, durable)
}

func (d *Device) BeginWrite(p []byte, off int64, fua bool) (block.Ticket, error) {
	began := clock.Uptime()
	commit, err := d.contents.BeginWrite(p, off)
	if tail := d.lostTail(err, off+int64(len(p))); tail > 0 {
		commit, err = d.contents.BeginWrite(padded(p, tail), off)
	}
	if err != nil || !fua && d.hasCache() { // asked now, in case the cache was turned off meanwhile
		err = d.settle(err, false)
		d.flow.Count(stats.Write, len(p), began)
		return block.Ticket{}, err
	}
	d.flow.CountBytes(stats.Write, len(p))
	return block.Ticket{Commit: commit, Began: began}, nil
}

func (d *Device) EndWrite(t block.Ticket) error {
	defer d.flow.Count(stats.Write, 0, t.Began)
	return forHost(t.Wait())
}

func (d *Device) Share(source block.Device, from, off, length int64) error {
	origin, ok := source.(*Device)
	if !ok {
		origin = source.(readOnly).Device
	}
	return forHost(d.contents.Copy(origin.contents, from, off, length, false))
}

func (d *Device) Unmap(off, length int64) error {
	durable := !d.hasCache()
	err := d.contents.Unmap(off, length, durable)
	if tail := d.lostTail(err, off+length); tail > 0 {
		err = d.contents.Unmap(off, length+tail, durable)
	}
	return d.settle(err, durable)
}

// settle lets a change stay in the write cache only if that is still on, and a crash would be noticed.
func (d *Device) settle(err error, durable bool) error {
	if err == nil && !durable && (!d.hasCache() || d.set.unflushedTracker.mark(&d.volume.unflushed) != nil) {
		return d.Flush()
	}
	return forHost(err)
}

func (d *Device) hasCache() bool { return !d.volume.draining.Load() && d.info.Load().WriteBack }

func (d *Device) Flush() error { return forHost(d.contents.Flush()) }

func (d *Device) Extent(off, limit int64) (int64, bool, error) {
	length, mapped, err := d.contents.Extent(off, limit)
	return length, mapped, forHost(err)
}

func (d *Device) Allocated() int64 { return d.contents.WrittenBytes() }

func (d *Device) Untold(initiator string) bool {
	untold := d.volume.unflushed.untold.Load()
	return untold != nil && slices.Contains(*untold, d.set.attachments.HostOf(initiator))
}

func (d *Device) Told(initiator string) {
	told := d.set.attachments.HostOf(initiator)
	d.volume.unflushed.excuse(func(host catalog.ID) bool { return host == told })
}

// ReadOnly returns the device as a read-only attachment has it.
func (d *Device) ReadOnly() block.Device { return readOnly{d} }

// Front ends refuse changes to a readOnly by its Info. It refuses them again, so that a mistake there costs nothing.
type readOnly struct{ *Device }

func (r readOnly) Info() block.Info {
	info := r.Device.Info()
	info.ReadOnly = true
	return info
}

func (readOnly) Write(_ []byte, _ int64, _ bool) error { return block.ErrReadOnly }

func (readOnly) WriteIf(_ func() error, _ []byte, _ int64, _ bool) error { return block.ErrReadOnly }

func (readOnly) Share(_ block.Device, _, _, _ int64) error { return block.ErrReadOnly }

func (readOnly) Unmap(_, _ int64) error { return block.ErrReadOnly }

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
