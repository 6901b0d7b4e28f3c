// Package pack is the format of a bucket's encrypted objects. docs/internals/bucket.md describes it.
//
// A pack holds all of a layer's changes within a range of blocks: first a manifest, and then their frames. Each
// is sealed by itself, so that the manifest, or any run of frames, can be read and trusted without the rest.
package pack

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/delta"
)

const (
	MaxChanges = delta.MaxChanges
	// MaxHead is the most that can come before the frames.
	MaxHead = prefixSize + 4*8 + 2 + MaxChanges*(delta.MaxChangeSize+placeSize) + tagSize
	// MaxSealedFrame is the longest that a frame is in a pack.
	MaxSealedFrame = 1 + base.BlockSize + tagSize
	MaxSize        = MaxHead + MaxChanges*MaxSealedFrame

	prefixSize = saltSize + 4
	placeSize  = 4 + 2
)

// A Place is where a sealed frame lies, from the start of the frames. A hole has none.
type Place struct {
	Offset uint32
	Length uint16
}

// A Tally counts the blocks that a layer changes, and those of them that are no holes.
type Tally struct {
	Changed int64 `json:"changed,omitempty"`
	Stored  int64 `json:"stored,omitempty"`
}

// A Builder makes one pack.
type Builder struct {
	salt    []byte
	sealer  sealer
	from    int64
	changes []delta.Change
	places  []Place
	known   map[[32]byte]Place
	// object has the frames after room for the longest head, so that they are not copied again.
	object []byte
}

// NewBuilder starts a pack whose range starts at a block. It uses the memory of an old pack, if it is given one.
func (s Secret) NewBuilder(name string, from int64, old *Builder) *Builder {
	b := &Builder{salt: newSalt(), from: from, known: map[[32]byte]Place{}}
	if b.sealer = s.sealer(name, b.salt); old != nil {
		b.object = old.object[:MaxHead]
	} else {
		b.object = make([]byte, MaxHead)
	}
	return b
}

// IsFull reports whether it can take no more changes, or has reached a size.
func (b *Builder) IsFull(size int) bool {
	return len(b.changes) == MaxChanges || len(b.object)-MaxHead >= size
}

// Add takes changes in order. It ignores the frame of a hole.
func (b *Builder) Add(c delta.Change, f delta.Frame) {
	place, known := b.known[c.Fingerprint]
	if !known && !c.IsHole() {
		var plain [1 + base.BlockSize]byte
		plain[0], place.Offset = byte(f.Codec), uint32(len(b.object)-MaxHead)
		b.object = b.sealer.seal(b.object, 1+int(place.Offset), plain[:1+copy(plain[1:], f.Bytes)])
		place.Length = uint16(len(b.object) - MaxHead - int(place.Offset))
		b.known[c.Fingerprint] = place
	}
	b.changes, b.places = append(b.changes, c), append(b.places, place)
}

// Finish ends the range before a block, and returns the object. It is called once.
func (b *Builder) Finish(until int64, sum Tally) []byte {
	var manifest base.Encoder
	manifest.Uint(8, uint64(b.from))
	manifest.Uint(8, uint64(until))
	manifest.Uint(8, uint64(sum.Changed))
	manifest.Uint(8, uint64(sum.Stored))
	manifest = delta.AppendChanges(manifest, b.changes)
	for _, p := range b.places {
		manifest.Uint(4, uint64(p.Offset))
		manifest.Uint(2, uint64(p.Length))
	}
	head := base.Encoder(b.salt)
	head.Sized(4, b.sealer.seal(nil, 0, manifest))
	object := b.object[MaxHead-len(head):]
	copy(object, head)
	return object
}

// A Manifest lists a pack's changes, which are all those of its layer from one block until another.
type Manifest struct {
	From, Until int64
	// Tally is the layer's, before Until.
	Tally   Tally
	Changes []delta.Change
	Places  []Place
	Frames  *Frames
}

// Frames opens those of one pack.
type Frames struct {
	Name string
	// Start is where they begin in the object.
	Start  int64
	sealer sealer
}

// ReadManifest takes the object's first MaxHead bytes, or all of a shorter one.
func (s Secret) ReadManifest(name string, head []byte) (*Manifest, error) {
	d := base.Decoder{Rest: head}
	salt, sealed := d.Bytes(saltSize), d.Sized(4)
	if d.Short {
		return nil, ErrDamaged
	}
	frames := &Frames{name, int64(prefixSize + len(sealed)), s.sealer(name, salt)}
	plain, err := frames.sealer.open(nil, 0, sealed)
	if err != nil {
		return nil, err
	}
	return decodeManifest(plain, frames)
}

func decodeManifest(plain []byte, frames *Frames) (_ *Manifest, err error) {
	d := base.Decoder{Rest: plain}
	m := &Manifest{From: int64(d.Uint(8)), Until: int64(d.Uint(8)), Tally: Tally{int64(d.Uint(8)), int64(d.Uint(8))}, Frames: frames}
	if m.Changes, err = delta.TakeChanges(&d, MaxChanges); err != nil || m.From < 0 || m.Until <= m.From || delta.Check(m.Changes, m.From, m.Until) != nil {
		return nil, ErrDamaged
	}
	m.Places = make([]Place, len(m.Changes))
	for i := range m.Places {
		p := Place{uint32(d.Uint(4)), uint16(d.Uint(2))}
		if !m.Changes[i].IsHole() && (p.Length <= 1+tagSize || p.Length > MaxSealedFrame || int(p.Offset) > MaxSize) {
			return nil, ErrDamaged
		}
		m.Places[i] = p
	}
	if d.Short || len(d.Rest) > 0 {
		return nil, ErrDamaged
	}
	return m, nil
}

// Open decrypts a frame into a block of memory. Sealed starts at the place.
func (f *Frames) Open(p Place, sealed, memory []byte) (delta.Frame, error) {
	if len(sealed) < int(p.Length) {
		return delta.Frame{}, ErrDamaged
	}
	var room [1 + base.BlockSize]byte
	plain, err := f.sealer.open(room[:0], 1+int(p.Offset), sealed[:p.Length])
	if err != nil || codec.Codec(plain[0]) > codec.MinLZ {
		return delta.Frame{}, ErrDamaged
	}
	return delta.Frame{Codec: codec.Codec(plain[0]), Bytes: memory[:copy(memory, plain[1:])]}, nil
}
