package memcached

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/datapath/items"
)

// metaProtocol is a connection while it runs one of the meta commands, which may come among those of the text protocol.
type metaProtocol struct{ *connection }

var metaCodes = [...]string{done: "HD", notFound: "NF", exists: "EX", notStored: "NS"}

// meta is command for a name of "m" and one more letter.
func (c metaProtocol) meta(letter byte, words [][]byte, following []byte) int {
	switch {
	case letter == 'n':
		c.line("MN")
	case letter == 'e':
		c.metaExamine(words)
	case strings.IndexByte("gsda", letter) < 0 || len(words) == 0:
		c.line(badCommand)
	case len(words[0]) > items.MaxKey:
		c.line(badFormat)
	case 1+len(words) > maxWords:
		c.line(choose(letter == 'g', "CLIENT_ERROR options flags are too long", "CLIENT_ERROR options flags too long"))
	case letter == 's':
		return c.metaSet(words, following)
	default:
		c.metaWithoutValue(letter, words)
	}
	return 0
}

func (c metaProtocol) metaWithoutValue(letter byte, words [][]byte) {
	var r metaRequest
	switch problem := c.parseMeta(&r, words[0], words[1:]); {
	case problem != "":
		c.line(choose(letter == 'g', problem, "CLIENT_ERROR invalid or duplicate flag"))
	case letter == 'a' && strings.IndexByte("\x00I+D-", r.mode) < 0:
		c.line("CLIENT_ERROR invalid mode for ma M token")
	case r.longOpaque:
		c.line(badOpaque)
	case letter == 'g':
		c.metaGet(&r)
	case letter == 'd':
		c.metaAnswer(&r, c.metaDelete(&r), "")
	default:
		c.metaArithmetic(&r)
	}
}

// metaAnswer gives a reply that has no value.
func (c metaProtocol) metaAnswer(r *metaRequest, result outcome, letters string) {
	switch {
	case result >= notNumeric:
		c.line(textOutcomes[result])
	case result != done || !r.given['q']:
		c.text(metaCodes[result])
		c.returnFlags(r, letters)
		c.line("")
	}
}

// metaHit gives a reply about c.item, with a value if that was asked for.
func (c metaProtocol) metaHit(r *metaRequest, letters string, value []byte, notes ...string) {
	if c.text(choose(r.given['v'], "VA ", "HD")); r.given['v'] {
		c.number(uint64(len(value)))
	}
	c.returnFlags(r, letters)
	for _, note := range notes {
		c.text(note)
	}
	if c.line(""); r.given['v'] {
		c.value(value)
		c.line("")
	}
}

func (c metaProtocol) metaGet(r *metaRequest) {
	result, won := c.metaFetch(r)
	if r.given['T'] && result == done {
		c.count(touchHits)
	} else {
		c.score(result, getHits, getMisses)
	}
	switch marks := c.item.Marks; {
	case result == done:
		if r.given['C'] && r.cas == c.item.CAS { // the client has this value already
			r.given['v'] = false
		}
		r.given['b'] = r.given['b'] || marks&markBinaryKey != 0 // only mg returns a key the way it was stored
		c.metaHit(r, "cfhlst", c.item.Value, choose(marks&markWon != 0 && !won, " Z", ""), choose(marks&markStale != 0, " X", ""), choose(won, " W", ""))
	case result != notFound:
		c.line(textOutcomes[result])
	case !r.given['q']:
		c.text("EN")
		c.returnFlags(r, "")
		c.line("")
	}
}

// metaFetch only reads if it can. It reports whether this client has won the item's refresh.
func (c metaProtocol) metaFetch(r *metaRequest) (result outcome, won bool) {
	wins := func(item *items.Item, created bool) bool {
		return r.retime(item, created) || item.Marks&(markStale|markWon) == markStale
	}
	if !r.given['T'] {
		result = c.fetch(r.key, !r.given['u'])
		if result == done && !wins(&c.item, false) || result != done && (result != notFound || !r.given['N']) {
			return result, false
		}
	}
	read := c.item
	result = c.update(r.key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		if !found && !r.given['N'] {
			return items.Leave, notFound
		}
		before := item.Expires
		if won = wins(item, !found); won {
			item.Marks |= markWon
		}
		switch {
		case !found:
			item.CAS = r.newCAS
			return items.Put, done
		case won || item.Expires != before:
			return items.Amend, done
		}
		return items.Leave, done
	})
	if !r.given['T'] && read.CAS == c.item.CAS { // our own read is not to be reported
		c.item.Fetched, c.item.Idle = read.Fetched, read.Idle
	}
	if !r.given['u'] {
		c.store.Use(r.key)
	}
	return result, won
}

var metaModes = map[byte]mode{0: modeSet, 'S': modeSet, 'E': modeAdd, 'R': modeReplace, 'A': modeAppend, 'P': modePrepend}

func (c metaProtocol) metaSet(words [][]byte, following []byte) int {
	length, ok := 0, len(words) > 1
	if ok {
		length, ok = parseLength(words[1])
	}
	if !ok {
		c.line(badFormat)
		return 0
	}
	var r metaRequest
	problem := c.parseMeta(&r, words[0], words[2:])
	mode, known := metaModes[r.mode]
	switch {
	case problem != "":
	case !known:
		problem = "CLIENT_ERROR invalid mode for ms M token"
	case r.longOpaque:
		problem = badOpaque
	case length > items.MaxValue:
		problem = textOutcomes[c.refuseLarge(r.key, length+2, true)]
	case len(following) < length+2:
		return length + 2
	case !endsAt(following, length):
		c.count(cmdSet)
		problem = badChunk
	default:
		c.metaStore(&r, mode, following[:length])
		return length + 2
	}
	c.line(problem)
	c.discard = length + 2
	return 0
}

func (c metaProtocol) metaStore(r *metaRequest, mode mode, value []byte) {
	s := storage{
		mode: mode, cas: r.cas, invalidate: r.given['I'], create: r.given['N'],
		item: items.Item{Value: value, Flags: r.clientFlags, Expires: r.expires, CAS: r.newCAS, Marks: choose[uint8](r.given['b'], markBinaryKey, 0)},
	}
	if s.joins() {
		s.item.Expires = r.createdExpires
	} else if r.given['C'] && mode != modeAdd {
		s.mode = modeSwap
	}
	result := c.put(r.key, s)
	if result != done {
		c.item = items.Item{Value: value}
	}
	c.metaAnswer(r, result, "cs")
}

func (c metaProtocol) metaDelete(r *metaRequest) outcome {
	if cas := r.cas; !r.given['I'] && !r.given['x'] {
		return c.remove(r.key, choose(r.given['C'], &cas, nil))
	}
	return c.update(r.key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		switch {
		case !found:
			c.count(deleteMisses)
			return items.Leave, notFound
		case r.given['C'] && r.cas != item.CAS:
			return items.Leave, exists
		case r.given['x']:
			*item = items.Item{Flags: r.clientFlags, Expires: r.expires}
		case r.given['T']:
			item.Expires = r.expires
		}
		if item.CAS = r.newCAS; r.given['I'] {
			item.Marks = item.Marks&^markWon | markStale
		}
		return choose(r.given['x'], items.Put, items.Amend), done
	})
}

func (c metaProtocol) metaArithmetic(r *metaRequest) {
	number, result := c.adjust(r.key, adjustment{
		delta: r.delta, down: r.mode == 'D' || r.mode == '-', cas: r.cas, create: r.given['N'], initial: r.initial,
		finish: func(item *items.Item, created bool) {
			item.CAS = r.newCAS
			r.retime(item, created)
		},
	})
	if result != done || r.given['q'] {
		c.metaAnswer(r, result, "")
	} else {
		c.metaHit(r, "ct", strconv.AppendUint(c.digits[:0], number, 10))
	}
}

func (c metaProtocol) metaExamine(words [][]byte) {
	c.count(cmdMeta)
	if len(words) == 0 || len(words[0]) > items.MaxKey {
		c.line(badFormat)
		return
	}
	key, ok, encoded := words[0], true, len(words) > 1 && string(words[1]) == "b"
	if encoded {
		key, ok = decodeKey(key)
	}
	if !ok {
		c.line(badFormat)
	} else if result := c.fetch(key, false); result != done {
		c.line(choose(result == notFound, "EN", textOutcomes[result]))
	} else {
		c.text("ME ")
		c.returnKey(key, encoded || c.item.Marks&markBinaryKey != 0)
		c.out = fmt.Appendf(c.out, " exp=%d la=%d cas=%d fetch=%s cls=1 size=%d\r\n",
			c.timeToLive(c.item.Expires), c.item.Idle, c.item.CAS, choose(c.item.Fetched, "yes", "no"), c.store.Length(key))
	}
}
