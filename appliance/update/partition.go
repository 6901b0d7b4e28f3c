package update

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
)

// chunk is how much of a bundle is in memory at once, in each of a few buffers.
const chunk = 1 << 20

// A Partition holds a slot. It is read and written in whole sectors, at most a chunk at a time.
type Partition interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
	Close() error
}

// direct passes the page cache by, so that what is read back is what the device has.
type direct struct {
	*os.File
	aligned []byte
}

// OpenDevice opens a partition's device file.
func OpenDevice(path string) (Partition, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_DIRECT, 0)
	if err != nil {
		return nil, err
	}
	aligned, err := unix.Mmap(-1, 0, chunk, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return direct{file, aligned}, nil
}

func (d direct) ReadAt(p []byte, offset int64) (int, error) {
	n, err := d.File.ReadAt(d.aligned[:len(p)], offset)
	return copy(p, d.aligned[:n]), err
}

func (d direct) WriteAt(p []byte, offset int64) (int, error) {
	copy(d.aligned, p)
	return d.File.WriteAt(d.aligned[:len(p)], offset)
}

func (d direct) Close() error { return errors.Join(unix.Munmap(d.aligned), d.File.Close()) }

// contents is what a slot says of itself.
type contents struct {
	slot.Record
	bundle.Manifest
}

// readContents leaves out what it cannot read. A damaged spare must not prevent the update that would mend it.
func readContents(p Partition) (c contents) {
	sector := make([]byte, slot.RecordSize)
	if _, err := p.ReadAt(sector, slot.RecordAt); err == nil {
		c.Record = slot.ParseRecord(sector)
	}
	if c.State != slot.Empty {
		head, _ := bundle.ReadHead(bufio.NewReader(io.NewSectionReader(p, slot.BundleAt, chunk)))
		c.Manifest = head.Manifest
	}
	return c
}

var errForgetful = errors.New("it does not give back what was written to it")

// commit returns once the bytes are durable and have been read back.
func commit(p Partition, data []byte, offset int64) error {
	if _, err := p.WriteAt(data, offset); err != nil {
		return err
	}
	if err := p.Sync(); err != nil {
		return err
	}
	back := make([]byte, len(data))
	if _, err := p.ReadAt(back, offset); err != nil {
		return err
	}
	if !bytes.Equal(back, data) {
		return errForgetful
	}
	return nil
}

func commitRecord(p Partition, r slot.Record) error { return commit(p, r.Bytes(), slot.RecordAt) }

// commitBundle does the same for a bundle. It tells a fault of the upload from one of the medium.
func commitBundle(p Partition, head bundle.Head, body io.Reader) (uploadErr, mediumErr error) {
	out := bufio.NewWriterSize(io.NewOffsetWriter(p, slot.BundleAt), chunk)
	_, _ = out.Write(head.Bytes()) // a Writer remembers its error, and returns it from every later call
	uploadErr = head.CopyBody(out, body)
	if _, err := out.Write(nil); err != nil {
		return nil, err
	}
	if uploadErr != nil {
		return uploadErr, nil
	}
	if err := errors.Join(out.Flush(), p.Sync()); err != nil {
		return nil, err
	}
	return nil, readBack(p, head)
}

func readBack(p Partition, want bundle.Head) error {
	in := bufio.NewReaderSize(io.NewSectionReader(p, slot.BundleAt, want.Size()), chunk)
	head, err := bundle.ReadHead(in)
	if err == nil {
		err = head.CopyBody(io.Discard, in)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errForgetful, err)
	}
	if !bytes.Equal(head.Bytes(), want.Bytes()) {
		return errForgetful
	}
	return nil
}
