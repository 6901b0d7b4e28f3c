// Package golden has an array's drives as a release left them, with an unreplayed journal. It is
// made once and never again: a later format adds another, and must go on opening this.
package golden

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// The array's shape. Its parity is 2.
const (
	Drives     = 5
	DriveSize  = 256 << 20
	VolumeSize = 4 << 20
	BlockSize  = 4096
)

//go:embed format-1.zst
var packed []byte

// A Block is one record of the file, which has each block that is not zeros.
type Block struct {
	Drive, Number uint32
	Bytes         [BlockSize]byte
}

// Blocks returns what is on the drives. Callers must not change it.
var Blocks = sync.OnceValues(func() ([]Block, error) { return readBlocks(bytes.NewReader(packed)) })

func readBlocks(packed io.Reader) (all []Block, _ error) {
	records, err := zstd.NewReader(packed)
	if err != nil {
		return nil, err
	}
	defer records.Close()
	for {
		var b Block
		if err := binary.Read(records, binary.LittleEndian, &b); errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		all = append(all, b)
	}
}

// Pack makes such a file of the drives of an array of this shape.
func Pack(paths []string) ([]byte, error) {
	var packed bytes.Buffer
	records, err := zstd.NewWriter(&packed, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	if err != nil {
		return nil, err
	}
	for n, path := range paths {
		content, err := os.ReadFile(path)
		for at := 0; at < len(content) && err == nil; at += BlockSize {
			if b := (Block{uint32(n), uint32(at / BlockSize), [BlockSize]byte(content[at:])}); b.Bytes != [BlockSize]byte{} {
				err = binary.Write(records, binary.LittleEndian, b)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	err = records.Close()
	return packed.Bytes(), err
}

// Path names a drive's file.
func Path(dir string, drive int) string { return filepath.Join(dir, fmt.Sprint("bay", drive)) }

// Unpack writes the drives as sparse files, and returns their paths.
func Unpack(dir string) ([]string, error) { return UnpackFrom(bytes.NewReader(packed), dir) }

// UnpackFrom is Unpack for other drives that Pack has packed.
func UnpackFrom(packed io.Reader, dir string) (paths []string, _ error) {
	blocks, err := readBlocks(packed)
	if err != nil {
		return nil, err
	}
	for n := range Drives {
		file, err := os.Create(Path(dir, n))
		if err != nil {
			return nil, err
		}
		for i := range blocks {
			if b := &blocks[i]; int(b.Drive) == n && err == nil {
				_, err = file.WriteAt(b.Bytes[:], int64(b.Number)*BlockSize)
			}
		}
		if err := errors.Join(err, file.Truncate(DriveSize), file.Close()); err != nil {
			return nil, err
		}
		paths = append(paths, file.Name())
	}
	return paths, nil
}

// Prose is text that compresses, and depends on nothing outside this function.
func Prose(chapter, size int) []byte {
	var text []byte
	for line := 0; len(text) < size; line++ {
		text = fmt.Appendf(text, "Chapter %d, line %d: basalt cools into columns of %d sides.\n", chapter, line, 5+line*line%3)
	}
	return text[:size]
}

// Changes are the writes that made the volume main.
var Changes = []struct {
	Offset int
	Data   []byte
}{
	{0, Prose(1, 256<<10)}, {3 << 20, Prose(1, 64<<10)}, // the second is duplicates; then a snapshot, and a deep collection
	{8192 + 512, Prose(2, 40<<10)}, // then a clone, and a clean stop
	// Only in the journal: sync, async, unmapped.
	{1 << 20, Prose(3, 8192)}, {2 << 20, Prose(4, 8192)}, {0, make([]byte, 2*BlockSize)},
}

// Steps says how many of the changes each volume and snapshot has.
var Steps = map[string]int{"main": 6, "main@early": 2, "clone": 3, "main@late": 4}

// Content is what main held after so many changes.
func Content(step int) []byte {
	content := make([]byte, VolumeSize)
	for _, change := range Changes[:step] {
		copy(content[change.Offset:], change.Data)
	}
	return content
}
