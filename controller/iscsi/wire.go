package iscsi

import (
	"bufio"
	"io"
	"net"
)

// A reader cuts a stream into PDUs. Small ones come many to a system call; the bulk of a large
// data segment goes from the socket straight to where it is wanted.
type reader struct {
	source   io.Reader
	buffered *bufio.Reader
	header   header
	unread   int // of the current data segment, with its padding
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
	if h.dataLength() > maxSegment {
		return nil, violation("a data segment of %d bytes; the limit is %d", h.dataLength(), maxSegment)
	}
	if h.extensionLength() > 0 && h.opcode() != opCommand {
		return nil, violation("an additional header on opcode %#x", h.opcode())
	}
	r.unread = h.dataLength() + padding(h.dataLength())
	_, err := r.buffered.Discard(h.extensionLength())
	return h, err
}

// data fills p, which is no longer than the data segment, with the segment's first bytes.
func (r *reader) data(p []byte) error {
	r.unread -= len(p)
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
	b.pad(len(data))
}

// lend appends a PDU whose data must stay as it is until the batch is written.
func (b *batch) lend(h *header, data []byte) {
	b.addHeader(h, len(data))
	b.vectors = append(b.vectors, b.copied[b.listed:], data)
	b.listed = len(b.copied)
	b.pad(len(data))
}

func (b *batch) addHeader(h *header, dataLength int) {
	h.setDataLength(dataLength)
	b.copied = append(b.copied, h[:]...)
	b.pdus++
	b.bytes += headerSize + dataLength
}

func (b *batch) pad(dataLength int) {
	var zeros [3]byte
	b.copied = append(b.copied, zeros[:padding(dataLength)]...)
}

// flush writes the batch and empties it.
func (b *batch) flush(w io.Writer) error {
	if b.listed < len(b.copied) {
		b.vectors = append(b.vectors, b.copied[b.listed:])
	}
	b.unsent = b.vectors
	_, err := b.unsent.WriteTo(w)
	*b = batch{copied: b.copied[:0], vectors: b.vectors[:0]}
	return err
}
