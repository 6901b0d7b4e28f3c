// Package codec compresses blocks: quickly on the way in, and harder once they are cold.
package codec

import (
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/minio/minlz"

	"github.com/basalt-storage/basalt/datapath/base"
)

// Codec is how a frame is encoded. The values are part of the format.
type Codec uint8

// The codecs.
const (
	Raw Codec = iota
	MinLZ
	Zstd
	// Absent frames stand in for ones that could not be read, and never decode.
	Absent Codec = 15
)

const (
	// MaxFrameBlocks bounds how much must be decoded to read one block.
	MaxFrameBlocks = 8
	// MinSaving is what compression must save on a block to be worth decoding.
	MinSaving = 64
	// Room is the scratch that Fast and Light need.
	Room = base.BlockSize + MinSaving
)

// Fast compresses one block into scratch, or returns the block itself if it does not shrink.
func Fast(scratch, block []byte) (Codec, []byte) { return encode(scratch, block, minlz.LevelFastest) }

// Light is Fast in under half the time, for a frame that is about a quarter longer.
func Light(scratch, block []byte) (Codec, []byte) {
	return encode(scratch, block, minlz.LevelSuperFast)
}

func encode(scratch, block []byte, level int) (Codec, []byte) {
	if packed := minlz.TryEncode(scratch, block, level); packed != nil && len(packed) <= len(block)-MinSaving {
		return MinLZ, packed
	}
	return Raw, block
}

var (
	// Every frame has our own checksum.
	encoders = sync.Pool{New: func() any {
		return must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(MaxFrameBlocks*base.BlockSize), zstd.WithEncoderLevel(zstd.SpeedDefault)))
	}}
	decoder = sync.OnceValue(func() *zstd.Decoder {
		return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true)))
	})
)

func must[T any](value T, err error) T {
	if err != nil {
		panic("codec: " + err.Error())
	}
	return value
}

// Deep compresses several blocks as one Zstd frame, into scratch if it is large enough.
func Deep(scratch, blocks []byte) []byte {
	encoder := encoders.Get().(*zstd.Encoder)
	defer encoders.Put(encoder)
	return encoder.EncodeAll(blocks, scratch[:0])
}

// Decode fills blocks from a frame, which must hold exactly that much.
func Decode(c Codec, blocks, frame []byte) (err error) {
	into := blocks[:0:len(blocks)]
	switch c {
	case Raw:
		into = append(into, frame...)
	case MinLZ:
		if len(blocks) == base.BlockSize && unpack(blocks, frame) {
			return nil
		}
		if claimed, _ := minlz.DecodedLen(frame); claimed == len(blocks) { // or it would allocate that much
			into, err = minlz.Decode(into, frame)
		}
	case Zstd:
		into, err = decoder().DecodeAll(frame, into)
	}
	if err != nil || len(into) != len(blocks) {
		return fmt.Errorf("%w: a frame of codec %d does not decode to %d bytes", base.ErrDamaged, c, len(blocks))
	}
	if &into[0] != &blocks[0] { // the library wanted room beyond the end
		copy(blocks, into)
	}
	return nil
}
