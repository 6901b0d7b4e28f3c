package table

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
)

// maxBlobSize is far more than the catalog or the list of maps may take.
const maxBlobSize = 64 << 20

// Blob is a table that holds a length and that many bytes, all of which stay in memory.
type Blob struct {
	*Table
	framed atomic.Pointer[[]byte]
}

// LoadBlob reads a blob whole. The zero Root is an empty one.
func LoadBlob(pages *Pages, name uint8, root Root) (*Blob, error) {
	if root.pageCount > maxBlobSize/base.BlockSize {
		return nil, fmt.Errorf("%w: a blob of %d pages", base.ErrDamaged, root.pageCount)
	}
	t, err := Load(pages, name, root)
	if err != nil {
		return nil, err
	}
	var framed []byte
	for index := range t.levels[0] {
		if err := t.visit(index, t.mu.RLocker(), func(content page) { framed = append(framed, content...) }); err != nil {
			return nil, err
		}
	}
	d := base.Decoder{Rest: framed}
	if d.Sized(8); d.Short || t.Losses() > 0 {
		return nil, fmt.Errorf("%w: no copy of a page is intact", base.ErrDamaged)
	}
	b := &Blob{Table: t}
	b.framed.Store(&framed)
	t.Remake = func(index int, content []byte) { copy(content, pageOf(*b.framed.Load(), index)) }
	return b, nil
}

// Bytes returns the content, which must not be changed.
func (b *Blob) Bytes() []byte { return (&base.Decoder{Rest: *b.framed.Load()}).Sized(8) }

// Replace sets the content. Only the pages that differ are written again.
func (b *Blob) Replace(data []byte) {
	framed := make([]byte, base.AlignUp(8+len(data)))
	binary.LittleEndian.PutUint64(framed, uint64(len(data)))
	copy(framed[8:], data)
	before := *b.framed.Swap(&framed)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.grow(len(framed) / base.BlockSize) // a last page of zeros counts too
	for index := range max(len(before), len(framed)) / base.BlockSize {
		if content := pageOf(framed, index); !bytes.Equal(content, pageOf(before, index)) {
			copy(b.makeDirty(index, nil), content)
		}
	}
}

// Save is Freeze and Write.
func (b *Blob) Save() (Root, error) {
	b.Freeze()
	return b.Write()
}

var zeroPage [base.BlockSize]byte

func pageOf(framed []byte, index int) []byte {
	if index >= len(framed)/base.BlockSize {
		return zeroPage[:]
	}
	return framed[index*base.BlockSize:][:base.BlockSize]
}
