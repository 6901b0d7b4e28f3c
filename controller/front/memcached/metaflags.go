package memcached

import (
	"encoding/base64"
	"math"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/datapath/items"
)

const (
	badToken  = "CLIENT_ERROR bad token in command line format"
	badOpaque = "CLIENT_ERROR opaque token too long"
)

// A metaRequest is a key and its flags. Their order counts: "t T30" reports the old time to live, "T30 t" the new.
type metaRequest struct {
	key   []byte
	flags [][]byte
	given [128]bool

	expires, createdExpires, refreshBefore uint32 // T, N, R
	clientFlags                            uint32 // F
	cas, newCAS, initial, delta            uint64 // C, E, J, D
	mode                                   byte   // M
	longOpaque                             bool

	// reportedExpiry is the item's as of the flag t.
	reportedExpiry uint32
}

// parseMeta returns an error line, or nothing.
func (c metaProtocol) parseMeta(r *metaRequest, key []byte, flags [][]byte) (problem string) {
	r.key, r.flags, r.delta = key, flags, 1
	for _, flag := range flags {
		letter := flag[0]
		switch {
		case letter >= 127 || r.given[letter]:
			return "CLIENT_ERROR duplicate flag"
		case strings.IndexByte("bcfhklqstuvxCDEFIJLMNOPRT", letter) < 0:
			return "CLIENT_ERROR invalid flag"
		}
		r.given[letter] = true
		if complaint, ok := c.parseToken(r, letter, flag[1:]); !ok {
			problem = complaint
		}
	}
	return problem
}

func (c metaProtocol) parseToken(r *metaRequest, letter byte, token []byte) (complaint string, ok bool) {
	complaint, ok = badToken, true
	switch letter {
	case 'b':
		r.key, ok = decodeKey(r.key)
		complaint = "CLIENT_ERROR error decoding key"
	case 'T':
		r.expires, ok = c.parseExpiry(token)
	case 'N':
		r.createdExpires, ok = c.parseExpiry(token)
	case 'R':
		r.refreshBefore, ok = c.parseExpiry(token)
	case 'F':
		r.clientFlags, ok = parseFlags(token)
		complaint = badFormat
	case 'C':
		r.cas, ok = parseUnsigned(token, math.MaxUint64)
	case 'E':
		r.newCAS, ok = parseUnsigned(token, math.MaxUint64)
	case 'J':
		r.initial, ok = parseUnsigned(token, math.MaxUint64)
		complaint = "CLIENT_ERROR invalid numeric initial value"
	case 'D':
		r.delta, ok = parseUnsigned(token, math.MaxUint64)
		complaint = "CLIENT_ERROR invalid numeric delta value"
	case 'M':
		if ok = len(token) == 1; ok {
			r.mode = token[0]
		}
		complaint = "CLIENT_ERROR incorrect length for M token"
	case 'O':
		r.longOpaque = len(token) >= maxOpaque
	}
	return complaint, ok
}

// decodeKey leaves the line as it is, since that is parsed again if its value has not all come.
func decodeKey(encoded []byte) ([]byte, bool) {
	key, err := base64.StdEncoding.AppendDecode(nil, encoded)
	return key, err == nil && len(key) > 0
}

// retime applies the flags that concern an item's expiry, and reports whether one of them wins its refresh.
func (r *metaRequest) retime(item *items.Item, created bool) (won bool) {
	for _, flag := range r.flags {
		switch {
		case flag[0] == 'T':
			item.Expires = r.expires
		case flag[0] == 'N' && created:
			item.Expires, won = r.createdExpires, true
		case flag[0] == 'R' && item.Marks&markWon == 0 && !created && item.Expires != 0 && item.Expires < r.refreshBefore:
			won = true
		case flag[0] == 't':
			r.reportedExpiry = item.Expires
		}
	}
	return won
}

// returnFlags adds the opaque token, the key, and of c.item what was asked for and is among letters.
func (c metaProtocol) returnFlags(r *metaRequest, letters string) {
	for _, flag := range r.flags {
		letter := flag[0]
		if letter != 'O' && letter != 'k' && strings.IndexByte(letters, letter) < 0 {
			continue
		}
		switch c.out = append(c.out, ' ', letter); letter {
		case 'O':
			c.bytes(flag[1:])
		case 'k':
			if c.returnKey(r.key, r.given['b']); r.given['b'] {
				c.text(" b")
			}
		case 'c':
			c.number(c.item.CAS)
		case 'f':
			c.number(uint64(c.item.Flags))
		case 's':
			c.number(uint64(len(c.item.Value)))
		case 'l':
			c.number(uint64(c.item.Idle))
		case 'h':
			c.text(choose(c.item.Fetched, "1", "0"))
		case 't':
			c.out = strconv.AppendInt(c.out, c.timeToLive(r.reportedExpiry), 10)
		}
	}
}

func (c metaProtocol) returnKey(key []byte, binary bool) {
	if binary {
		c.out = base64.StdEncoding.AppendEncode(c.out, key)
	} else {
		c.bytes(key)
	}
}

func (c metaProtocol) timeToLive(expires uint32) int64 {
	if expires == 0 {
		return -1
	}
	return max(0, int64(expires)-int64(c.now()))
}

func choose[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
