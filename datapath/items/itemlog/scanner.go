package itemlog

import "github.com/basalt-storage/basalt/datapath/base"

// longRecord is one that is cheaper to step over than to read.
const longRecord = 64 << 10

// A Scanner goes through the written records in order, by the sure way. What it returns is valid until its next call.
type Scanner struct {
	// At is the record that it is on.
	At Position

	log    *Log
	until  Position // it reads ahead no further
	window []byte   // what it has read, which starts at from
	from   Position
	last   int // the length of the record before At
}

// Scan returns a scanner that is expected to stop at until. Memory has MaxRoom bytes.
func (l *Log) Scan(at, until Position, memory []byte) *Scanner {
	return &Scanner{At: at, log: l, until: until, window: memory[:0], from: at}
}

// need returns at least so many bytes from At.
func (s *Scanner) need(length int, readAhead bool) ([]byte, error) {
	if end := s.At + Position(length); end > s.from+Position(len(s.window)) {
		if s.from = blockStart(s.At); readAhead {
			end = max(end, min(s.until+Position(maxHeading), s.from+Position(cap(s.window))))
		}
		s.window = s.window[:base.AlignUp(end)-s.from]
		if err := s.log.readBlocks(s.from, s.window); err != nil {
			s.window = s.window[:0]
			return nil, err
		}
	}
	return s.window[s.At-s.from:], nil
}

// Heading reports false if no record starts at At. It cannot tell a whole record from a torn one.
func (s *Scanner) Heading() (h Heading, ok bool, err error) {
	data, err := s.need(maxHeading, s.last < longRecord)
	h, line := decodeHeading(data)
	return h, line > 0, err
}

// Record reads the rest of the record whose heading that was, and reports whether it is whole.
func (s *Scanner) Record(h *Heading, r *Record) (ok bool, err error) {
	data, err := s.need(h.Length, true)
	return r.decode(s.log.config.Salt, s.At, data), err
}

// Skip goes on to the next record.
func (s *Scanner) Skip(h *Heading) { s.At, s.last = s.At+Position(h.Length), h.Length }
