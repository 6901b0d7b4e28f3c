package memcached

import (
	"bytes"
	"encoding/binary"
	"sync"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/items"
)

// upcoming is what follows the key in hand: more keys on its line, and more requests.
type upcoming struct {
	keys, input []byte
	binary      bool
}

// appendKeys appends, up to the capacity of keys, those that are about to be read. It
// stops at any other request. It may be wrong about one, which costs only a read.
func (u upcoming) appendKeys(keys [][]byte) [][]byte {
	for len(keys) < cap(keys) {
		var key []byte
		if key, u.keys = cutWord(u.keys); len(key) > 0 {
			keys = append(keys, key)
		} else if u.binary {
			if key, u.input = cutBinaryGet(u.input); key == nil {
				break
			}
			keys = append(keys, key)
		} else if u.keys, u.input = cutTextGet(u.input); u.keys == nil {
			break
		}
	}
	return keys
}

func cutTextGet(input []byte) (keys, rest []byte) {
	end := bytes.IndexByte(input[:min(len(input), maxLine)], '\n')
	switch name, keys := cutWord(bytes.TrimSuffix(input[:max(0, end)], []byte("\r"))); string(name) {
	case "get", "gets":
		return keys, input[end+1:]
	case "mg":
		key, _ := cutWord(keys)
		return key, input[end+1:]
	}
	return nil, nil
}

func cutBinaryGet(input []byte) (key, rest []byte) {
	if len(input) < headerSize || binaryCommands[input[1]].verb != verbGet {
		return nil, nil
	}
	if end := headerSize + int(binary.BigEndian.Uint16(input[2:])); end <= len(input) {
		return input[headerSize:end], input[end:]
	}
	return nil, nil
}

// A lookahead has the records of the next few keys that a connection will get, which were read together.
type lookahead struct {
	items.Lookahead
	// covers is how many more gets it is for.
	covers int
	memory *buffer.Buffer
	pool   *buffer.Pool
	room   items.Room
	keys   [maxLookaheadKeys][]byte
}

var lookaheads = sync.Pool{New: func() any {
	a := new(lookahead)
	a.room = func(n int) []byte {
		if a.memory = a.pool.TryGet(n); a.memory == nil {
			return nil
		}
		return a.memory.Bytes
	}
	return a
}}

// readAhead comes before each get. It returns nil if that is on its own.
func (c *connection) readAhead(key []byte) *items.Lookahead {
	if c.ahead == nil || c.ahead.covers == 0 {
		if len(c.parts) > 0 {
			c.flush()
		}
		if c.dropLookahead(); len(c.upcoming.keys)+len(c.upcoming.input) == 0 {
			return nil
		}
		a := lookaheads.Get().(*lookahead)
		c.ahead, a.pool = a, c.shared.spare
		a.covers = max(1, c.store.ReadAhead(&a.Lookahead, c.upcoming.appendKeys(append(a.keys[:0], key)), a.room))
	}
	c.ahead.covers--
	return &c.ahead.Lookahead
}

// holds reports whether some bytes are in its memory.
func (a *lookahead) holds(p []byte) bool {
	if a == nil || a.memory == nil {
		return false
	}
	return uintptr(unsafe.Pointer(&p[0]))-uintptr(unsafe.Pointer(&a.memory.Bytes[0])) < uintptr(len(a.memory.Bytes))
}

// dropLookahead requires that no reply has borrowed from it.
func (c *connection) dropLookahead() {
	if a := c.ahead; a != nil {
		a.Reset()
		release(&a.memory)
		clear(a.keys[:])
		lookaheads.Put(a)
		c.ahead = nil
	}
}
