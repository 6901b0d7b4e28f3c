// Package crypt encrypts a drive, all but its label, and can turn a plain one into an encrypted one while it is used.
//
// It lies beneath everything else, so that nothing can forget to encrypt, and costs no space: a sector's
// ciphertext takes the sector's place. XTS hides bytes but does not vouch for them, and the checksums
// above it do that as they do on a plain drive.
//
// Every member is wrapped, plain or not, so that a conversion need not swap a drive that has requests in
// flight. A conversion moves a frontier up the drive. The alternative, to let the garbage collector move all
// data into encrypted segments, would need free room, and would still have to overwrite what was left behind.
package crypt

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/xts"
)

// bounce lends the memory that ciphertext is written from. It has no limit of its own, since a drive may not
// wait: each loan shadows a buffer that the requester has borrowed under a limit, for no longer than a drive takes.
var bounce = buffer.NewPool(math.MaxInt64 / 2)

// A Drive is plain until it is given a cipher.
type Drive struct {
	drive.Drive
	cached drive.Cached // nil unless the inner drive is

	// frontier is nil while there is no cipher.
	frontier   atomic.Pointer[frontier]
	conversion conversion
}

// Wrap returns a drive that passes every request through.
func Wrap(inner drive.Drive) *Drive {
	d := &Drive{Drive: inner}
	d.cached, _ = inner.(drive.Cached)
	d.conversion.init()
	return d
}

// Of returns the Drive whose Face that is, or nil for none.
func Of(face drive.Drive) *Drive {
	if f, ok := face.(cachedDrive); ok {
		return f.Drive
	}
	d, _ := face.(*Drive)
	return d
}

// Face returns the drive to use, which is [drive.Cached] if the inner one is.
func (d *Drive) Face() drive.Drive {
	if d.cached != nil {
		return cachedDrive{d}
	}
	return d
}

// Unlock is for a drive that is encrypted from end to end.
func (d *Drive) Unlock(c *xts.Cipher) { d.frontier.Store(&frontier{cipher: c, at: everything}) }

// Encrypted reports whether nothing plain is left.
func (d *Drive) Encrypted() bool {
	f := d.frontier.Load()
	return f != nil && f.at == everything
}

// PlainBytes returns how much is still to be converted.
func (d *Drive) PlainBytes() int64 {
	if f := d.frontier.Load(); f != nil {
		return max(0, d.Size()-f.at)
	}
	return d.Size() - start
}

// Filesystem implements [drive.Thin].
func (d *Drive) Filesystem() *drive.Filesystem {
	if thin, ok := d.Drive.(drive.Thin); ok {
		return thin.Filesystem()
	}
	return nil
}

// Cushion implements [drive.Thin].
func (d *Drive) Cushion(size int64) {
	if thin, ok := d.Drive.(drive.Thin); ok {
		thin.Cushion(size)
	}
}

// Start implements [drive.Drive].
func (d *Drive) Start(r *drive.Request) {
	switch f := d.frontier.Load(); {
	case r.Verb == drive.Convert:
		go func() { r.Done(d.convert(r.Length)) }()
	case f == nil || r.Verb == drive.Flush || r.Offset+int64(len(r.Data))+r.Length <= start:
		d.Drive.Start(r)
	case f.at == everything:
		newTransfer(r, f).start(d.Drive)
	default:
		d.startDuringConversion(r)
	}
}

// A transfer is the request that the inner drive gets in the place of another.
type transfer struct {
	drive.Request
	original *drive.Request
	// frontier holds for the request's sectors until it has completed.
	frontier *frontier
	bounce   *buffer.Buffer
	tracker  *conversion // nil unless one is under way
}

var transfers sync.Pool

func newTransfer(r *drive.Request, f *frontier) *transfer {
	t, ok := transfers.Get().(*transfer)
	if !ok {
		t = &transfer{}
		t.Done = t.finish
	}
	t.original, t.frontier = r, f
	t.Verb, t.Offset, t.Data, t.Length = r.Verb, r.Offset, r.Data, r.Length
	return t
}

func (t *transfer) start(inner drive.Drive) {
	switch t.Verb {
	case drive.Write, drive.WriteDurable:
		plain := t.Data // others may be reading it
		if len(plain) > buffer.MaxLoan {
			t.Data = buffer.Aligned(len(plain))
		} else {
			t.bounce = bounce.Get(len(plain))
			t.Data = t.bounce.Bytes
		}
		t.frontier.encrypt(t.Data, plain, t.Offset)
	case drive.ReadCached:
		t.Offset, t.bounce = wholeSectors(t.Offset, len(t.Data))
		t.Data = t.bounce.Bytes
	}
	inner.Start(&t.Request)
}

func (t *transfer) finish(err error) {
	r := t.original
	if t.tracker != nil {
		t.tracker.untrack(t)
	}
	if err == nil && t.Verb.Reads() {
		if t.frontier.decrypt(t.Data, t.Offset); t.bounce != nil {
			copy(r.Data, t.Data[r.Offset-t.Offset:])
		}
	}
	if t.bounce != nil {
		t.bounce.Release()
	}
	*t = transfer{Request: drive.Request{Done: t.Done}}
	transfers.Put(t)
	r.Done(err)
}
