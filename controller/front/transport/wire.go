package transport

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net"
)

// Digests says which parts of a PDU are followed by their CRC32C.
type Digests struct{ Header, Data bool }

// DigestSize is that of a CRC32C.
const DigestSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Reader is a stream of PDUs. Small ones come many to a system call; the bulk of large data
// goes from the socket straight to where it is wanted.
type Reader struct {
	Digests  Digests
	source   *socket
	buffered *bufio.Reader
}

// NewReader starts without digests.
func NewReader(conn net.Conn) Reader {
	source := newSocket(conn)
	return Reader{source: source, buffered: bufio.NewReaderSize(source, readBufferSize)}
}

// Fill reads all of p.
func (r *Reader) Fill(p []byte) error {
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

// Skip passes over n bytes.
func (r *Reader) Skip(n int) error {
	_, err := r.buffered.Discard(n)
	return err
}

// Verify skips the rest of a part whose start has been read, and returns mismatch unless the
// digest after it is right.
func (r *Reader) Verify(start []byte, rest int, mismatch error) error {
	sum := crc32.Checksum(start, castagnoli)
	for rest > 0 {
		piece, err := r.buffered.Peek(min(rest, readBufferSize))
		if err != nil {
			return err
		}
		sum, rest = crc32.Update(sum, castagnoli, piece), rest-len(piece)
		_ = r.Skip(len(piece)) // it is in the buffer
	}
	digest, err := r.buffered.Peek(DigestSize)
	if err != nil {
		return err
	}
	if binary.LittleEndian.Uint32(digest) == sum {
		mismatch = nil
	}
	_ = r.Skip(DigestSize)
	return mismatch
}

// A Batch gathers PDUs for one writev. Headers and short data are copied side by side, so that
// a run of responses is one vector; long data is sent from where it lies.
type Batch struct {
	Digests     Digests
	pdus, bytes int

	copied  []byte
	listed  int // how much of copied is already in vectors
	vectors [][]byte
	unsent  net.Buffers // a field only because WriteTo would move a variable to the heap
}

func (b *Batch) full() bool { return b.pdus >= maxBatchPDUs || b.bytes >= MaxBatchBytes }

// Header starts a PDU.
func (b *Batch) Header(h []byte) {
	b.pdus++
	if b.Raw(h); b.Digests.Header {
		b.digest(crc32.Checksum(b.copied[len(b.copied)-len(h):], castagnoli))
	}
}

// Raw adds bytes that no digest covers.
func (b *Batch) Raw(p []byte) { b.copied, b.bytes = append(b.copied, p...), b.bytes+len(p) }

// Copy adds a PDU's data, and up to three zeros that the digest covers too.
func (b *Batch) Copy(data []byte, padding int) {
	b.Raw(data)
	b.endData(data, padding)
}

// Lend is Copy for data that will stay as it is until the batch is written.
func (b *Batch) Lend(data []byte, padding int) {
	b.vectors = append(b.vectors, b.copied[b.listed:], data)
	b.listed, b.bytes = len(b.copied), b.bytes+len(data)
	b.endData(data, padding)
}

func (b *Batch) endData(data []byte, padding int) {
	var zeros [3]byte
	if b.Raw(zeros[:padding]); b.Digests.Data && len(data) > 0 {
		b.digest(crc32.Update(crc32.Checksum(data, castagnoli), castagnoli, b.copied[len(b.copied)-padding:]))
	}
}

func (b *Batch) digest(sum uint32) { b.copied = binary.LittleEndian.AppendUint32(b.copied, sum) }

// Flush writes the batch and empties it.
func (b *Batch) Flush(w io.Writer) error {
	defer b.empty()
	_, err := b.seal().WriteTo(w)
	return err
}

func (b *Batch) seal() *net.Buffers {
	if b.listed < len(b.copied) {
		b.vectors = append(b.vectors, b.copied[b.listed:])
	}
	b.unsent = b.vectors
	return &b.unsent
}

func (b *Batch) empty() { *b = Batch{Digests: b.Digests, copied: b.copied[:0], vectors: b.vectors[:0]} }
