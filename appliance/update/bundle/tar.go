package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

// BlockSize is tar's unit, and the boot medium's sector.
const BlockSize = 512

const (
	trailerSize = 2 * BlockSize

	modeAt, sizeAt, checksumAt, magicAt = 100, 124, 148, 257
	sizeDigits                          = 11
)

// Member encodes one file of an archive.
func Member(name string, content []byte) []byte {
	size := int64(len(content))
	return slices.Concat(header(name, size), content, make([]byte, padding(size)))
}

// header returns the one ustar header that a bundle may have for a file. Headers are not signed,
// and the boot loader has its own tar reader. Since every byte follows from the signed name and
// size, there is nothing on which the two readers could disagree.
func header(name string, size int64) []byte {
	h := make([]byte, BlockSize)
	copy(h, name)
	// Mode, owner, group, size, time, a blank checksum, and the type of a regular file.
	copy(h[modeAt:], fmt.Sprintf("%07o\x00%07o\x00%07o\x00%011o\x00%011o\x00%8s0", 0o644, 0, 0, size, 0, ""))
	copy(h[magicAt:], "ustar\x0000")
	sum := 0
	for _, b := range h {
		sum += int(b)
	}
	copy(h[checksumAt:], fmt.Sprintf("%06o\x00", sum))
	return h
}

func padding(size int64) int64 { return -size & (BlockSize - 1) }

func memberSize(size int64) int64 { return BlockSize + size + padding(size) }

// readMember reads a small file whose size is not known beforehand.
func readMember(r io.Reader, name string, limit uint64) ([]byte, error) {
	h := make([]byte, BlockSize)
	if err := readFull(r, h); err != nil {
		return nil, err
	}
	size, err := strconv.ParseUint(string(h[sizeAt:][:sizeDigits]), 8, 64)
	if err != nil || size > limit || !bytes.Equal(h, header(name, int64(size))) {
		return nil, invalid("this is not an update bundle: it has no %s where one belongs", name)
	}
	content := make([]byte, size)
	if err := readFull(r, content); err != nil {
		return nil, err
	}
	return content, expect(r, make([]byte, padding(int64(size))), name)
}

// expect reads bytes that can be only one thing.
func expect(r io.Reader, want []byte, where string) error {
	got := make([]byte, len(want))
	if err := readFull(r, got); err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return invalid("the bundle is damaged around %s", where)
	}
	return nil
}

func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	return explainEnd(err)
}

func explainEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return invalid("the bundle is cut short")
	}
	return err
}
