package memcached

import (
	"encoding/binary"
	"io"
	"math"

	"github.com/basalt-storage/basalt/datapath/items"
)

// binaryProtocol is a connection that speaks the binary protocol.
type binaryProtocol struct{ *connection }

func (c binaryProtocol) stepBinary(input []byte) int {
	if len(input) < headerSize {
		return headerSize
	}
	p := packet{
		opcode: input[1], binaryCommand: binaryCommands[input[1]],
		opaque: binary.BigEndian.Uint32(input[12:]), cas: binary.BigEndian.Uint64(input[16:]),
	}
	key, extras := int(binary.BigEndian.Uint16(input[2:])), int(input[4])
	value := int(binary.BigEndian.Uint32(input[8:])) - key - extras
	if input[0] != requestMagic {
		c.end(errMalformed)
	} else {
		c.vet(&p, extras, key, value)
	}
	valueAt := headerSize + extras + key
	if c.ending != nil || len(input) < valueAt {
		return valueAt
	}
	p.extras, p.key = input[headerSize:][:extras], input[headerSize+extras:valueAt]
	switch {
	case p.verb == verbUnknown:
		c.refuse(&p, statusUnknown)
		c.discard = value
		return valueAt
	case value > items.MaxValue:
		c.conclude(&p, c.refuseLarge(p.key, value, p.mode == modeSet), 0)
		return valueAt
	case len(input) >= valueAt+value:
		p.value = input[valueAt:][:value]
		c.upcoming = upcoming{input: input[valueAt+value:], binary: true}
		c.execute(&p)
	}
	return valueAt + value
}

// vet ends the connection at a header after which it could not be kept in step.
func (c binaryProtocol) vet(p *packet, extras, key, value int) {
	switch {
	case value < 0:
		c.refuse(p, statusUnknown)
		c.end(errMalformed)
	case c.login != nil && p.verb != verbListMechanisms && p.verb != verbAuthenticate && p.verb != verbVersion:
		c.refuse(p, statusAuthError)
		c.end(errNoLogin)
	case key > items.MaxKey || !p.takes(extras, key, value):
		c.refuse(p, statusInvalid)
		c.end(errMalformed)
	}
}

func (c binaryProtocol) execute(p *packet) {
	switch p.verb {
	case verbGet:
		c.respondItem(p, c.score(c.fetch(p.key, true), getHits, getMisses))
	case verbGetAndTouch, verbTouch:
		c.respondItem(p, c.touch(p.key, c.expiry(binary.BigEndian.Uint32(p.extras))))
	case verbStore:
		c.binaryStore(p)
	case verbDelete:
		cas := p.cas
		c.conclude(p, c.remove(p.key, choose(cas != 0, &cas, nil)), 0)
	case verbIncrement, verbDecrement:
		c.binaryAdjust(p)
	case verbFlush:
		var at uint32
		if len(p.extras) > 0 {
			at = c.expiry(binary.BigEndian.Uint32(p.extras))
		}
		c.conclude(p, c.clear(at), 0)
	case verbStat:
		c.binaryStats(p)
	case verbNoop:
		c.conclude(p, done, 0)
	case verbVersion:
		c.respondText(p, statusOK, version)
	case verbQuit:
		c.conclude(p, done, 0)
		c.end(io.EOF)
	default:
		c.binaryLogin(p)
	}
}

func (c binaryProtocol) respondItem(p *packet, result outcome) {
	key := choose(p.withKey, p.key, nil)
	switch {
	case result == done:
		value := choose(p.verb == verbTouch, nil, c.item.Value)
		c.respond(p, statusOK, c.item.CAS, 4, len(key), len(value))
		c.out = append(binary.BigEndian.AppendUint32(c.out, c.item.Flags), key...)
		c.value(value)
	case result == notFound && p.quiet:
	case result == notFound && p.withKey:
		c.respond(p, statusNotFound, 0, 0, len(key), 0)
		c.bytes(key)
	default:
		c.conclude(p, result, 0)
	}
}

func (c binaryProtocol) binaryStore(p *packet) {
	s := storage{mode: p.mode, cas: p.cas, item: items.Item{Value: p.value}}
	if !s.joins() {
		s.item.Flags, s.item.Expires = binary.BigEndian.Uint32(p.extras), c.expiry(binary.BigEndian.Uint32(p.extras[4:]))
		s.mode = choose(p.cas != 0, modeSwap, p.mode)
	}
	result := c.put(p.key, s)
	if result == notStored && !s.joins() {
		result = choose(s.mode == modeAdd, exists, notFound)
	}
	c.conclude(p, result, c.item.CAS)
}

// binaryAdjust takes the extras: delta (8), initial number (8), and an expiry for that (4).
func (c binaryProtocol) binaryAdjust(p *packet) {
	expiry := binary.BigEndian.Uint32(p.extras[16:])
	number, result := c.adjust(p.key, adjustment{
		delta: binary.BigEndian.Uint64(p.extras), down: p.verb == verbDecrement, cas: p.cas,
		create: expiry != math.MaxUint32, initial: binary.BigEndian.Uint64(p.extras[8:]),
		finish: func(item *items.Item, created bool) {
			if created {
				item.Expires = c.expiry(expiry)
			}
		},
	})
	if result != done || p.quiet {
		c.conclude(p, result, 0)
		return
	}
	c.respond(p, statusOK, c.item.CAS, 0, 0, 8)
	c.out = binary.BigEndian.AppendUint64(c.out, number)
}

func (c binaryProtocol) binaryStats(p *packet) {
	stats, known := c.server.stats(string(p.key))
	for _, s := range stats {
		c.settle()
		text := s.text()
		c.respond(p, statusOK, 0, 0, len(s.name), len(text))
		c.text(s.name + text)
	}
	c.conclude(p, choose(known, done, notFound), 0)
}
