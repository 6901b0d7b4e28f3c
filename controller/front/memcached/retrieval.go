package memcached

import (
	"bytes"

	"github.com/basalt-storage/basalt/datapath/items"
)

// A retrieval is a get, gets, gat or gats of the text protocol. Its line may be of any
// length. It is answered when it has all come or, if there is no memory for that, in parts.
type retrieval struct {
	touch, withCAS bool
	expires        uint32
	// ending is the last line of the reply. No key is looked up once that is an error.
	ending string
}

const listEnd = "END"

func listsKeys(line []byte) bool {
	name, _ := cutWord(line)
	return string(name) == "get" || string(name) == "gets" || string(name) == "gat" || string(name) == "gats"
}

// beginRetrieval returns the keys of a line.
func (c textProtocol) beginRetrieval(line []byte) (keys []byte) {
	name, keys := cutWord(line)
	first, afterFirst := cutWord(keys)
	c.retrieval = retrieval{touch: name[1] == 'a', withCAS: len(name) == len("gets"), ending: listEnd}
	ok := true
	if c.retrieval.touch {
		c.retrieval.expires, ok = c.parseExpiry(first)
		keys = afterFirst
	}
	if len(first) == 0 {
		c.retrieval.ending = badCommand
	} else if !ok {
		c.retrieval.ending = badExpiry
	}
	return keys
}

// wholeWords returns the part of an unended line that no more input can change.
func wholeWords(input []byte) []byte {
	if end := bytes.LastIndexByte(input, ' '); len(input)-end <= items.MaxKey+len(" \r") {
		return input[:end+1]
	}
	return input // which ends in a key that is too long
}

// beginInParts is a step for the start of a line that is cramped.
func (c textProtocol) beginInParts(input []byte) int {
	part := wholeWords(input)
	if !listsKeys(part) {
		c.refuseLine()
		return len(input)
	}
	c.step = c.stepKeys
	c.retrieve(c.beginRetrieval(part))
	return len(part)
}

// stepKeys is a step for the rest of such a line.
func (c textProtocol) stepKeys(input []byte) int {
	keys, rest, whole := c.cutLine(input)
	switch {
	case whole:
		c.step = c.stepText
		c.retrieve(keys)
		c.line(c.retrieval.ending)
		return len(input) - len(rest)
	case c.cramped:
		part := wholeWords(input)
		c.retrieve(part)
		return len(part)
	}
	return len(input) + 1
}

func (c textProtocol) retrieve(keys []byte) {
	r := &c.retrieval
	if r.ending == listEnd && hasLongKey(keys) {
		r.ending = badFormat
	}
	for key, rest := cutWord(keys); len(key) > 0 && r.ending == listEnd && !c.broken; key, rest = cutWord(rest) {
		c.settle()
		c.upcoming.keys = rest
		r.ending = c.retrieveOne(key).or(listEnd)
	}
	c.upcoming.keys = nil
}

func hasLongKey(keys []byte) bool {
	for len(keys) > items.MaxKey {
		var key []byte
		if key, keys = cutWord(keys); len(key) > items.MaxKey {
			return true
		}
	}
	return false
}

// retrieveOne counts a miss as done.
func (c textProtocol) retrieveOne(key []byte) (result outcome) {
	switch r := &c.retrieval; {
	case r.touch:
		result = c.touch(key, r.expires)
	case !r.withCAS && c.fetchDirect(key):
		return c.score(done, getHits, getMisses)
	default:
		result = c.score(c.fetch(key, true), getHits, getMisses)
	}
	switch reply := c.item.Reply; {
	case result == notFound:
		return done
	case result != done:
	case c.retrieval.withCAS:
		lineEnd := len(reply) - len(c.item.Value) - len("\r\n\r\n")
		c.bytes(reply[:lineEnd])
		c.text(" ")
		c.number(c.item.CAS)
		c.value(reply[lineEnd:])
	default:
		c.value(reply)
	}
	return result
}
