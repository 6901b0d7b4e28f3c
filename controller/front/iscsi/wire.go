package iscsi

import (
	"fmt"
	"net"

	"github.com/basalt-storage/basalt/controller/front/transport"
)

// A wrong digest ends the connection before the PDU has any effect. The initiator logs in again
// and repeats its commands, which is all the recovery that level 0 has.
var (
	errHeaderDigest = fmt.Errorf("%w: a header does not match its digest", errProtocol)
	errDataDigest   = fmt.Errorf("%w: data does not match its digest", errProtocol)
)

// A reader cuts a stream into PDUs.
type reader struct {
	transport.Reader
	header header
	unread int // of the current data segment, with its padding and digest
}

func newReader(source net.Conn) *reader { return &reader{Reader: transport.NewReader(source)} }

// next skips what is left of the current PDU, and returns a header that is valid until the
// following call. Additional headers serve only commands that we lack, and are skipped too.
func (r *reader) next() (*header, error) {
	if err := r.Skip(r.unread); err != nil {
		return nil, err
	}
	h := &r.header
	if err := r.Fill(h[:]); err != nil {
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
	if r.Digests.Data && r.unread > 0 {
		r.unread += transport.DigestSize
	}
	return h, nil
}

func (r *reader) endHeader() error {
	if r.Digests.Header {
		return r.Verify(r.header[:], r.header.extensionLength(), errHeaderDigest)
	}
	return r.Skip(r.header.extensionLength())
}

// data fills p, which is no longer than the data segment, with the segment's first bytes. It is
// called at most once for a PDU.
func (r *reader) data(p []byte) error {
	r.unread -= len(p)
	if err := r.Fill(p); err != nil || !r.Digests.Data || r.unread == 0 {
		return err
	}
	rest := r.unread - transport.DigestSize
	r.unread = 0
	return r.Verify(p, rest, errDataDigest)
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

// A batch is PDUs on their way out.
type batch struct{ transport.Batch }

// add appends a PDU, and copies its data.
func (b *batch) add(h *header, data []byte) {
	h.setDataLength(len(data))
	b.Header(h[:])
	b.Copy(data, padding(len(data)))
}

// lend appends a PDU whose data must stay as it is until the batch is written.
func (b *batch) lend(h *header, data []byte) {
	h.setDataLength(len(data))
	b.Header(h[:])
	b.Lend(data, padding(len(data)))
}
