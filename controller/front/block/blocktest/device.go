// Package blocktest provides a block.Device in memory, for testing front ends.
package blocktest

import (
	"crypto/sha256"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
)

type page = [block.PhysicalSize]byte

// Device is a sparse volume in memory.
type Device struct {
	// Intercept, if set, runs first in every call that can fail. It is given "read", "write",
	// "write fua", "share", "unmap", "flush" or "extent", and may block, or fail the call.
	Intercept func(call string) error

	// Commit, if set, is on the ticket of every write that is begun.
	Commit *Commit

	// Lost makes every host Untold, until one is Told.
	Lost atomic.Bool

	block.Limiter

	changing    sync.Mutex // held through each write, and each change of the reservation
	reservation atomic.Pointer[reserve.State]

	mu    sync.RWMutex
	info  block.Info
	pages map[int64]*page
}

// New returns an empty device whose WWN follows from its name.
func New(name string, size int64) *Device {
	sum := sha256.Sum256([]byte(name))
	sum[0] = 0x60
	d := &Device{
		info:  block.Info{Name: name, Size: size, WWN: [16]byte(sum[:16])},
		pages: make(map[int64]*page),
	}
	d.reservation.Store(&reserve.State{})
	return d
}

// Untold reports Lost.
func (d *Device) Untold(string) bool { return d.Lost.Load() }

// Told clears Lost.
func (d *Device) Told(string) { d.Lost.Store(false) }

// Change edits what Info reports.
func (d *Device) Change(edit func(*block.Info)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	edit(&d.info)
}

// Info implements block.Device.
func (d *Device) Info() block.Info {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.info
}

// Read implements block.Device.
func (d *Device) Read(p []byte, off int64) error {
	if err := d.enter("read", off, int64(len(p))); err != nil {
		return err
	}
	d.load(p, off)
	return nil
}

func (d *Device) load(p []byte, off int64) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for len(p) > 0 {
		source := d.pages[off/block.PhysicalSize]
		if source == nil {
			source = &page{}
		}
		n := copy(p, source[off%block.PhysicalSize:])
		p, off = p[n:], off+int64(n)
	}
}

// Write implements block.Device.
func (d *Device) Write(p []byte, off int64, fua bool) error { return d.WriteIf(nil, p, off, fua) }

// WriteIf implements block.Device.
func (d *Device) WriteIf(condition func() error, p []byte, off int64, fua bool) error {
	call := "write"
	if fua {
		call = "write fua"
	}
	if err := d.enter(call, off, int64(len(p))); err != nil {
		return err
	}
	d.changing.Lock()
	defer d.changing.Unlock()
	if condition != nil {
		if err := condition(); err != nil {
			return err
		}
	}
	d.store(p, off)
	return nil
}

func (d *Device) store(p []byte, off int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(p) > 0 {
		index := off / block.PhysicalSize
		if d.pages[index] == nil {
			d.pages[index] = new(page)
		}
		n := copy(d.pages[index][off%block.PhysicalSize:], p)
		p, off = p[n:], off+int64(n)
	}
}

// Share implements block.Device.
func (d *Device) Share(source block.Device, from, off, length int64) error {
	if (from|off|length)%block.PhysicalSize != 0 || length > block.MaxTransfer || from < 0 || from+length > source.Info().Size {
		panic("blocktest: a range that cannot be shared")
	}
	if err := d.enter("share", off, length); err != nil {
		return err
	}
	p := make([]byte, length)
	source.(*Device).load(p, from)
	d.store(p, off)
	return nil
}

// Reservation implements block.Device.
func (d *Device) Reservation() *reserve.State { return d.reservation.Load() }

// ChangeReservation implements block.Device.
func (d *Device) ChangeReservation(change func(reserve.State) (reserve.State, error)) error {
	d.changing.Lock()
	defer d.changing.Unlock()
	next, err := change(*d.Reservation())
	if err == nil {
		d.reservation.Store(&next)
	}
	return err
}

// Unmap implements block.Device.
func (d *Device) Unmap(off, length int64) error {
	if err := d.enter("unmap", off, length); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for end := off + length; off < end; {
		index, within := off/block.PhysicalSize, off%block.PhysicalSize
		n := min(end-off, block.PhysicalSize-within)
		if n == block.PhysicalSize {
			delete(d.pages, index)
		} else if edge := d.pages[index]; edge != nil {
			clear(edge[within : within+n])
		}
		off += n
	}
	return nil
}

// Flush implements block.Device.
func (d *Device) Flush() error { return d.enter("flush", 0, 0) }

// Extent implements block.Device.
func (d *Device) Extent(off, limit int64) (length int64, mapped bool, err error) {
	if err := d.enter("extent", off, limit); err != nil {
		return 0, false, err
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	index := off / block.PhysicalSize
	mapped = d.pages[index] != nil
	for index*block.PhysicalSize < off+limit && mapped == (d.pages[index] != nil) {
		index++
	}
	return min(limit, index*block.PhysicalSize-off), mapped, nil
}

// Allocated implements block.Device.
func (d *Device) Allocated() int64 {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return int64(len(d.pages)) * block.PhysicalSize
}

// enter holds the front end to its side of the contract.
func (d *Device) enter(call string, off, length int64) error {
	if off < 0 || length < 0 || length > d.Info().Size-off || (off|length)%block.SectorSize != 0 {
		panic("blocktest: " + call + " of a range that the front end should have refused")
	}
	if d.Intercept == nil {
		return nil
	}
	return d.Intercept(call)
}

// BeginWrite implements block.Device.
func (d *Device) BeginWrite(p []byte, off int64, fua bool) (block.Ticket, error) {
	if err := d.Write(p, off, fua); err != nil || d.Commit == nil {
		return block.Ticket{}, err
	}
	return block.Ticket{Commit: d.Commit}, nil
}

// EndWrite implements block.Device.
func (d *Device) EndWrite(t block.Ticket) error { return t.Wait() }

// A Commit ends when it is closed, with Err.
type Commit struct {
	Closed chan struct{}
	Err    error
}

// Hasten implements block.Commit.
func (*Commit) Hasten() {}

// Ready implements block.Commit.
func (c *Commit) Ready() bool {
	select {
	case <-c.Closed:
		return true
	default:
		return false
	}
}

// Wait implements block.Commit.
func (c *Commit) Wait() error {
	<-c.Closed
	return c.Err
}
