package iscsi

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net"
)

// digests says which parts of a PDU are followed by their CRC32C.
type digests struct{ header, data bool }

const digestSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A wrong digest ends the connection before the PDU has any effect. The initiator logs in again
// and repeats its commands, which is all the recovery that level 0 has.
var (
	errHeaderDigest = fmt.Errorf("%w: a header does not match its digest", errProtocol)
	errDataDigest   = fmt.Errorf("%w: data does not match its digest", errProtocol)
)

// A reader cuts a stream into PDUs. Small ones come many to a system call; the bulk of a large
// data segment goes from the socket straight to where it is wanted.
type reader struct {
	source   io.Reader
	buffered *bufio.Reader
	header   header
	digests  digests
	unread   int // of the current data segment, with its padding and digest
}

func newReader(source io.Reader) *reader {
	return &reader{source: source, buffered: bufio.NewReaderSize(source, readBufferSize)}
}

// next skips what is left of the current PDU, and returns a header that is valid until the
// following call. Additional headers serve only commands that we lack, and are skipped too.
func (r *reader) next() (*header, error) {
	if _, err := r.buffered.Discard(r.unread); err != nil {
		return nil, err
	}
	h := &r.header
	if _, err := io.ReadFull(r.buffered, h[:]); err != nil {
		return nil, err
	}
	if h.extensionLength() > 0 && h.opcode() != opCommand {
		return nil, violation("an additional header on opcode %#x", h.opcode())
	}
	if err := r.endHeader(); err != nil {
		return nil, err
	}
	if h.dataLength() > maxSegment {
		return nil, violation("a data segment of %d bytes; the limit is %d", h.dataLength(), maxSegment)
	}
	r.unread = h.dataLength() + padding(h.dataLength())
	if r.digests.data && r.unread > 0 {
		r.unread += digestSize
	}
	return h, nil
}

func (r *reader) endHeader() error {
	if r.digests.header {
		return r.verify(r.header[:], r.header.extensionLength(), errHeaderDigest)
	}
	_, err := r.buffered.Discard(r.header.extensionLength())
	return err
}

// verify skips the rest of a segment whose start has been read, and checks the digest after it.
func (r *reader) verify(start []byte, rest int, mismatch error) error {
	sum := crc32.Checksum(start, castagnoli)
	for rest > 0 {
		piece, err := r.buffered.Peek(min(rest, readBufferSize))
		if err != nil {
			return err
		}
		sum, rest = crc32.Update(sum, castagnoli, piece), rest-len(piece)
		_, _ = r.buffered.Discard(len(piece)) // it is in the buffer
	}
	digest, err := r.buffered.Peek(digestSize)
	if err != nil {
		return err
	}
	if binary.LittleEndian.Uint32(digest) != sum {
		return mismatch
	}
	_, err = r.buffered.Discard(digestSize)
	return err
}

// data fills p, which is no longer than the data segment, with the segment's first bytes. It is
// called at most once for a PDU.
func (r *reader) data(p []byte) error {
	r.unread -= len(p)
	if err := r.fill(p); err != nil || !r.digests.data || r.unread == 0 {
		return err
	}
	rest := r.unread - digestSize
	r.unread = 0
	return r.verify(p, rest, errDataDigest)
}

func (r *reader) fill(p []byte) error {
	var from io.Reader = r.buffered
	if held := r.buffered.Buffered(); len(p)-held >= readBufferSize/4 {
		if _, err := io.ReadFull(from, p[:held]); err != nil {
			return err
		}
		p, from = p[held:], r.source
	}
	_, err := io.ReadFull(from, p)
	return err
}

// appendText adds the data segment to text, which may not grow beyond limit.
func (r *reader) appendText(text []byte, limit int) ([]byte, error) {
	start := len(text)
	if start+r.header.dataLength() > limit {
		return nil, violation("more than %d bytes of text", maxText)
	}
	text = append(text, make([]byte, r.header.dataLength())...)
	return text, r.data(text[start:])
}

// A batch gathers PDUs for one writev. Headers and short data are copied side by side, so that
// a run of responses is one vector; long data is sent from where it lies.
type batch struct {
	digests     digests
	pdus, bytes int

	copied  []byte
	listed  int // how much of copied is already in vectors
	vectors [][]byte
	unsent  net.Buffers // a field only because WriteTo would move a variable to the heap
}

func (b *batch) full() bool { return b.pdus >= maxBatchPDUs || b.bytes >= maxBatchBytes }

// add appends a PDU, and copies its data.
func (b *batch) add(h *header, data []byte) {
	b.addHeader(h, len(data))
	b.copied = append(b.copied, data...)
	b.endData(data)
}

// lend appends a PDU whose data must stay as it is until the batch is written.
func (b *batch) lend(h *header, data []byte) {
	b.addHeader(h, len(data))
	b.vectors = append(b.vectors, b.copied[b.listed:], data)
	b.listed = len(b.copied)
	b.endData(data)
}

func (b *batch) addHeader(h *header, dataLength int) {
	h.setDataLength(dataLength)
	b.copied = append(b.copied, h[:]...)
	if b.digests.header {
		b.addDigest(crc32.Checksum(b.copied[len(b.copied)-headerSize:], castagnoli))
	}
	b.pdus++
	b.bytes += headerSize + dataLength
}

func (b *batch) endData(data []byte) {
	var zeros [3]byte
	end := len(b.copied)
	b.copied = append(b.copied, zeros[:padding(len(data))]...)
	if b.digests.data && len(data) > 0 {
		b.addDigest(crc32.Update(crc32.Checksum(data, castagnoli), castagnoli, b.copied[end:]))
	}
}

func (b *batch) addDigest(sum uint32) { b.copied = binary.LittleEndian.AppendUint32(b.copied, sum) }

// flush writes the batch and empties it.
func (b *batch) flush(w io.Writer) error {
	return b.flushWith(func(unsent *net.Buffers) error {
		_, err := unsent.WriteTo(w)
		return err
	})
}

func (b *batch) flushWith(write func(*net.Buffers) error) error {
	if b.listed < len(b.copied) {
		b.vectors = append(b.vectors, b.copied[b.listed:])
	}
	b.unsent = b.vectors
	err := write(&b.unsent)
	*b = batch{digests: b.digests, copied: b.copied[:0], vectors: b.vectors[:0]}
	return err
}
