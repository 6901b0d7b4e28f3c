package crypt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/xts"
)

const (
	// pieceSize is the grain at which zeros are passed over. A finer one would show more of the data's shape.
	pieceSize = 64 << 10
	// A block counts as unreadable after so many readings. A step fails if it has more than maxUnreadable.
	readings, maxUnreadable = 8, 32
)

// errUnreadable ends a step before it has changed anything.
var errUnreadable = errors.New("some blocks cannot be read")

// conversion keeps other requests out of the zone that is being converted.
type conversion struct {
	// stepping is held for a step, and guards the next two.
	stepping sync.Mutex
	sequence uint64 // of the last record
	retired  bool

	stuck, mayLose atomic.Bool

	mu       sync.Mutex
	landed   sync.Cond
	inFlight map[*transfer]span
	zone     span
	waiting  []*drive.Request
	// unsure is set if a record may or may not have landed. That must be settled before the next write.
	unsure bool
}

type span struct{ from, to int64 }

func spanOf(r *drive.Request) span { return span{r.Offset, r.Offset + int64(len(r.Data)) + r.Length} }

func (s span) overlaps(other span) bool { return max(s.from, other.from) < min(s.to, other.to) }

func (c *conversion) init() { c.landed.L, c.inFlight = &c.mu, map[*transfer]span{} }

// Begin is for a drive that has never had a cipher. What was started before it must have completed before the first step.
func (d *Drive) Begin(c *xts.Cipher) { d.frontier.Store(&frontier{cipher: c, at: start}) }

// Trust is how far the records of a conversion can be believed.
type Trust uint8

// The degrees of trust.
const (
	Intact Trust = iota
	// OneDamaged is what a power cut leaves. But if it was decay, one zone may be misread.
	OneDamaged
	// BothDamaged loses all that had been encrypted.
	BothDamaged
)

// Resume is for a drive whose conversion may have got anywhere. It only reads. If it fails, the drive must not be used:
// the records may be readable later, and nothing else says which sectors are encrypted.
func (d *Drive) Resume(c *xts.Cipher) (trust Trust, _ error) {
	d.Begin(c)
	record := buffer.Aligned(recordSize)
	for which := range uint64(2) {
		if !d.readStubbornly(record, recordOffset(which)) {
			return BothDamaged, fmt.Errorf("%s: the record of how far it is encrypted cannot be read", d.Name())
		}
		switch f, sequence := decode(record, c); {
		case f == nil && !isZero(record):
			trust++
		case sequence > d.conversion.sequence:
			d.conversion.sequence = sequence
			d.frontier.Store(f)
		}
	}
	return trust, nil
}

// Retire ends the conversion, so that another Drive can resume it. It reports false while a step is under way.
func (d *Drive) Retire() bool {
	if !d.conversion.stepping.TryLock() {
		return false
	}
	defer d.conversion.stepping.Unlock()
	d.conversion.retired = true
	return true
}

// Stuck reports whether the last step got nowhere, because a few blocks could not be read.
func (d *Drive) Stuck() bool { return d.conversion.stuck.Load() }

// AllowLoss lets the next step overwrite such blocks with zeros, which no checksum will take for data.
func (d *Drive) AllowLoss() { d.conversion.mayLose.Store(true) }

func (d *Drive) startDuringConversion(r *drive.Request) {
	c := &d.conversion
	c.mu.Lock()
	switch {
	case c.unsure && !r.Verb.Reads():
		c.mu.Unlock()
		go func() {
			if err := d.convert(0); err != nil {
				r.Done(err)
				return
			}
			d.Start(r)
			d.Kick()
		}()
	case c.zone.overlaps(spanOf(r)):
		c.waiting = append(c.waiting, r)
		c.mu.Unlock()
	default:
		t := newTransfer(r, d.frontier.Load())
		t.tracker, c.inFlight[t] = c, spanOf(r)
		c.mu.Unlock()
		t.start(d.Drive)
	}
}

func (c *conversion) untrack(t *transfer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.inFlight, t)
	c.landed.Broadcast()
}

// hold returns when the zone is the caller's alone.
func (c *conversion) hold(zone span) {
	c.mu.Lock()
	defer c.mu.Unlock()
	busy := func() bool {
		for _, s := range c.inFlight {
			if s.overlaps(zone) {
				return true
			}
		}
		return false
	}
	for c.zone = zone; busy(); {
		c.landed.Wait()
	}
}

func (d *Drive) release() {
	c := &d.conversion
	c.mu.Lock()
	waiting := c.waiting
	c.zone, c.waiting = span{}, nil
	c.mu.Unlock()
	for _, r := range waiting {
		d.Start(r)
	}
	d.Kick()
}

// convert takes one step, of about so many bytes. With none, it writes both records afresh, in case they have decayed.
func (d *Drive) convert(length int64) error {
	d.conversion.stepping.Lock()
	defer d.conversion.stepping.Unlock()
	f := d.frontier.Load()
	switch {
	case f == nil || d.conversion.retired:
		return errors.New("the drive has no key, or has been wrapped again")
	case length == 0 || d.conversion.unsure:
		return d.restate(f)
	case f.at == everything:
		return nil
	}
	length = max(min(length, MaxStep), int64(len(f.tags))*sectorSize) // no sector may be left in doubt
	zone := span{f.at, max(f.at, min(f.at+length, d.Size()))}
	d.conversion.hold(zone)
	defer d.release()
	err := d.convertZone(f, zone)
	if d.conversion.stuck.Store(errors.Is(err, errUnreadable)); d.Stuck() {
		return nil
	} else if err != nil {
		return fmt.Errorf("encrypting at %d: %w", zone.from, err)
	}
	next := &frontier{cipher: f.cipher, at: zone.to}
	if zone.to >= d.Size() {
		next.at = everything
	}
	err = d.record(next)
	d.conversion.setUnsure(err != nil) // a write to the zone must be plain if that has not landed, and encrypted if it has
	return err
}

func (c *conversion) setUnsure(unsure bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unsure = unsure
}

func (d *Drive) restate(f *frontier) error {
	if err := d.record(f); err != nil {
		return err
	}
	d.conversion.setUnsure(false)
	return d.record(f)
}

// convertZone leaves the zone in doubt, with all its ciphertext durable.
func (d *Drive) convertZone(f *frontier, zone span) error {
	// A power cut must not take a sector back to other bytes than those that are read here.
	if err := drive.Do(d.Drive, drive.Flush, 0, nil); err != nil || zone.from == zone.to {
		return err
	}
	memory := bounce.Get(int(zone.to - zone.from))
	defer memory.Release()
	data := memory.Bytes
	unreadable, err := d.read(data, zone.from)
	if err != nil {
		return err
	}
	inDoubt := len(f.tags) > 0 // then zeros may be what a sector's ciphertext stands for
	f.decrypt(data, zone.from)
	doubt, runs := &frontier{f.cipher, f.at, make([]uint64, len(data)/sectorSize)}, []span(nil)
	for at := 0; at < len(data); at += pieceSize {
		piece := data[at:min(len(data), at+pieceSize)]
		if isZero(piece) && !unreadable && !inDoubt {
			continue
		}
		f.cipher.Encrypt(piece, piece, sectorAt(zone.from, at))
		for i := 0; i < len(piece); i += sectorSize {
			doubt.tags[(at+i)/sectorSize] = tagOf(piece[i:])
		}
		runs = join(runs, span{int64(at), int64(at + len(piece))})
	}
	if len(runs) == 0 {
		return nil
	}
	err = d.record(doubt)
	for _, run := range runs {
		if err == nil {
			err = drive.Do(d.Drive, drive.Write, zone.from+run.from, data[run.from:run.to])
		}
	}
	return cmp.Or(err, drive.Do(d.Drive, drive.Flush, 0, nil))
}

func join(runs []span, next span) []span {
	if last := len(runs) - 1; last >= 0 && runs[last].to == next.from {
		runs[last].to = next.to
		return runs
	}
	return append(runs, next)
}

// record makes a frontier durable, and then the drive's.
func (d *Drive) record(f *frontier) error {
	sequence := d.conversion.sequence + 1
	if err := drive.Do(d.Drive, drive.WriteDurable, recordOffset(sequence), f.encode(sequence)); err != nil {
		return err
	}
	d.conversion.sequence = sequence
	d.frontier.Store(f)
	return nil
}

func (d *Drive) read(data []byte, offset int64) (unreadable bool, err error) {
	mayLose := d.conversion.mayLose.Swap(false)
	if err = drive.Do(d.Drive, drive.Read, offset, data); err == nil {
		return false, nil
	}
	count := 0
	for block := range slices.Chunk(data, base.BlockSize) {
		if !d.readStubbornly(block, offset) {
			if count++; count > maxUnreadable {
				return true, err
			}
			clear(block)
		}
		offset += base.BlockSize
	}
	if count > 0 && !mayLose {
		return true, errUnreadable
	}
	return count > 0, nil
}

func (d *Drive) readStubbornly(data []byte, offset int64) bool {
	for range readings {
		if drive.Do(d.Drive, drive.Read, offset, data) == nil {
			return true
		}
	}
	return false
}
