package memcached

import (
	"bytes"
	"math"
)

// cutWord splits at spaces, and at no other white space. The word is empty if there are no more.
func cutWord(line []byte) (word, rest []byte) {
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	if end := bytes.IndexByte(line, ' '); end >= 0 {
		return line[:end], line[end:]
	}
	return line, nil
}

// split returns a line's words, up to one more than any command takes.
func (c *connection) split(line []byte) [][]byte {
	words := c.words[:0]
	for word, rest := cutWord(line); len(word) > 0 && len(words) < len(c.words); word, rest = cutWord(rest) {
		words = append(words, word)
	}
	return words
}

func isSpace(b byte) bool { return b == ' ' || b >= '\t' && b <= '\r' }

// parseNumber takes what memcached does by way of C's strtoull: white space, a sign, digits,
// and then nothing, or anything after more white space.
func parseNumber(text []byte) (magnitude uint64, negative, ok bool) {
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	if len(text) > 0 && (text[0] == '+' || text[0] == '-') {
		negative, text = text[0] == '-', text[1:]
	}
	for i, b := range text {
		digit := uint64(b - '0')
		if digit > 9 {
			return magnitude, negative, i > 0 && (b == 0 || isSpace(b))
		}
		if magnitude > (math.MaxUint64-digit)/10 {
			return 0, false, false
		}
		magnitude = 10*magnitude + digit
	}
	return magnitude, negative, len(text) > 0
}

func parseUnsigned(text []byte, limit uint64) (uint64, bool) {
	n, negative, ok := parseNumber(text)
	return n, ok && n <= limit && (!negative || n == 0)
}

func parseLength(text []byte) (int, bool) {
	n, ok := parseUnsigned(text, math.MaxInt32-2)
	return int(n), ok
}

func parseFlags(text []byte) (uint32, bool) {
	n, ok := parseUnsigned(text, math.MaxUint32)
	return uint32(n), ok
}

// parseExpiry returns a Unix time, or zero for never.
func (c *connection) parseExpiry(text []byte) (uint32, bool) {
	const longAgo = 1
	n, negative, ok := parseNumber(text)
	// Some clients write a negative expiry as 32 bits with no sign, and memcached reads them back with one.
	const wrapped = math.MaxUint32 - maxRelativeTime
	if ok = ok && n <= math.MaxInt64; negative && n > 0 || n > wrapped && n <= math.MaxUint32 {
		return longAgo, ok
	}
	return c.expiry(uint32(min(n, math.MaxUint32))), ok
}

func (c *connection) expiry(given uint32) uint32 {
	if given == 0 || given > maxRelativeTime {
		return given
	}
	return c.now() + given
}

func (c *connection) now() uint32 { return uint32(c.server.config.Now().Unix()) }
