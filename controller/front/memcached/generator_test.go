package memcached

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// A generator makes requests, good and bad, in all three protocols and on a few keys. It keeps to
// what memcached 1.6.18 has, and clear of the differences that docs/reference/memcached.md lists.
type generator struct {
	*rand.Rand
	corpus string
	key    string // of the last request
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) rarely(rare, usual string) string { return choose(g.IntN(25) == 0, rare, usual) }

func (g *generator) next() string {
	g.key = pick(g, "a", "b", "counter", "ключ", strings.Repeat("k", 250))
	return pick(g, g.text, g.text, g.text, g.meta, g.meta, g.meta, g.binary, g.binary, g.binary, g.odd)()
}

func (g *generator) value() string {
	length := g.IntN(40)
	switch n := g.IntN(200); {
	case n < 90:
		return pick(g, "0", "7", "99", "1000", " 12 ", "+5", "-5", "1 x", "9000000000000000000", "18446744073709551616", "")
	case n == 90:
		length = 1 << 20
	case n < 110:
		length = g.IntN(60_000)
	}
	// Of a value that is all white space, memcached takes the number from the memory beyond it.
	return g.corpus[g.IntN(len(g.corpus)-length):][:length] + "."
}

// expiry is never, or a whole number of thousands.
func (g *generator) expiry() uint32 { return pick[uint32](g, 0, 0, 0, 2000, 9000, 2_592_000) }

func (g *generator) textExpiry() string {
	return g.rarely(pick(g, "-1", "2592001", "soon"), fmt.Sprint(g.expiry()))
}

// delta keeps numbers below 2^63. Of one above, memcached looks for a minus sign in the memory beyond it.
func (g *generator) delta() string {
	return g.rarely(pick(g, "-1", "x", "18446744073709551616"), pick(g, "0", "1", "95", "1000000"))
}

func (g *generator) cas() string { return pick(g, casMark, casMark, casMark, "0", "9999999999999999") }

func (g *generator) text() string {
	noreply := pick(g, "", "", "", " noreply")
	switch verb := pick(g, "set", "set", "add", "replace", "append", "prepend", "cas", "get", "gets", "gets", "gat", "gats", "incr", "decr", "delete", "touch"); verb {
	case "get":
		return "get " + g.key + pick(g, "", " a  b missing counter ")
	case "gets":
		return "gets " + g.key
	case "gat", "gats":
		return verb + " " + g.textExpiry() + " " + g.key
	case "incr", "decr":
		return verb + " " + g.key + " " + g.delta() + noreply
	case "delete":
		return "delete " + g.key + pick(g, "", "", " 0", " 5") + noreply
	case "touch":
		return "touch " + g.key + " " + g.textExpiry() + noreply
	default:
		value, expiry := g.value(), strings.Replace(g.textExpiry(), "soon", "0", 1)
		return fmt.Sprintf("%s %s %s %s %d%s%s\r\n%s", verb, g.key, pick(g, "0", "42", "4294967295"), expiry, len(value),
			choose(verb == "cas", " "+g.cas(), ""), noreply, value)
	}
}

// flags returns some of those given, in any order.
func (g *generator) flags(from ...string) string {
	g.Shuffle(len(from), func(i, j int) { from[i], from[j] = from[j], from[i] })
	chosen := slices.DeleteFunc(from, func(string) bool { return g.IntN(3) > 0 })
	return " " + strings.Join(chosen, " ") + g.rarely(pick(g, " z", " k k", " Tx", " Mxx", " Fx", " Cx", " Dx", " Jx"), "")
}

func (g *generator) meta() string {
	key, ttl, created := g.key, fmt.Sprint("T", g.expiry()), fmt.Sprint("N", g.expiry())
	switch g.IntN(7) {
	case 0, 1, 2:
		return "mg " + key + g.flags("c", "f", "h", "k", "Oopaque", "q", "s", "t", "u", "v", ttl, created, "R5000", "Pproxy")
	case 3, 4:
		value := g.value()
		return fmt.Sprintf("ms %s %d%s\r\n%s", key, len(value),
			g.flags("c", "C"+g.cas(), "F7", "I", "k", "O1", "q", ttl, "M"+pick(g, "E", "A", "P", "R", "S", "S", "X")), value)
	case 5:
		return "md " + key + g.flags("C"+g.cas(), "I", "k", "O1", "q", ttl)
	}
	// Before 1.6.40, memcached overlooks q when it creates the item. It loses T when the number gets longer.
	mode := pick(g, "MI", "M+", "MD", "MD "+ttl, "M- "+ttl, "MX")
	return "ma " + key + g.flags("C"+g.cas(), pick(g, created, "q"), "J13", "D"+g.delta(), mode, "O1", "t", "c", "v", "k")
}

func (g *generator) odd() string {
	long, encoded := strings.Repeat("x", 251), base64.StdEncoding.EncodeToString([]byte("a key\r\n\x00"))
	return pick(g,
		"", " ", "get", "gat", "gat 10", "bogus", "GET a", "mx a", "mg", "ms a", "ms a x", "ms a -1", "md", "ma", "me", "me missing",
		"set a", "set a 0 0", "set a 0 0 1 noreply more", "set a x 0 1\r\nv", "set a -1 0 1\r\nv", "set a 0 x 1\r\nv", "set a 0 0 -1",
		"set a 0 0 x noreply", "set a 0 0 1\r\nvvv", "set a 0 0 1 noreply\r\nvvv", "ms a 1 q\r\nvvv", "cas a 0 0 1\r\nv", "cas a 0 0 1 x\r\nv",
		"set a 0 0 1\nv", "set a 0 0 1 other\r\nv", "  get   a  ", "get a\x00b", "incr a", "incr a 1 2 3", "touch a", "delete", "delete a 0 0",
		"delete a b c d", "delete noreply", "delete a noreply noreply", "verbosity", "verbosity 0", "verbosity x", "verbosity 0 noreply",
		"get "+long, "get "+long+" a", "set "+long+" 0 0 1\r\nv", "incr "+long+" 1", "touch "+long+" 1", "delete "+long, "mg "+long, "ms "+long+" 1\r\nv",
		"get "+strings.Repeat("missing ", 10_000)+"b", "mg missing O"+long[:31], "mg missing O"+long[:32], "ms a 1 O"+long[:32]+"\r\nv",
		"mg a"+strings.Repeat(" k", 17), "mg a"+strings.Repeat(" k", 18), "md a"+strings.Repeat(" k", 18), "mg a \xff",
		"ms "+encoded+" 2 b k\r\nhi", "mg "+encoded+" b k v", "md "+encoded+" b k", "mg !!! b", "md !!! b",
		"set a 0 0 1\r\n5\r\nincr a 18446744073709551615\r\ndecr a 18446744073709551615",
		"stats bogus", "shutdown", "flush_all x", "flush_all 1 2 3", pick(g, "flush_all", "flush_all 0", "flush_all noreply", "flush_all -1"),
	)
}

func (g *generator) binary() string {
	words := func(numbers ...uint32) (extras []byte) {
		for _, n := range numbers {
			extras = binary.BigEndian.AppendUint32(extras, n)
		}
		return extras
	}
	cas := pick(g, 0, 0, 0, binary.BigEndian.Uint64([]byte(casMark)), 1<<60)
	switch g.IntN(13) {
	case 0, 1, 2:
		return encodePacket(pick[byte](g, 0x00, 0x09, 0x0c, 0x0d), 0, nil, g.key, "")
	case 3, 4, 5:
		return encodePacket(pick[byte](g, 0x01, 0x02, 0x03, 0x11, 0x12, 0x13), cas, words(g.Uint32(), g.expiry()), g.key, g.value())
	case 6:
		return encodePacket(pick[byte](g, 0x0e, 0x0f, 0x19, 0x1a), cas, nil, g.key, g.value())
	case 7:
		return encodePacket(pick[byte](g, 0x04, 0x14), cas, nil, g.key, "")
	case 8, 9:
		return encodePacket(pick[byte](g, 0x05, 0x06, 0x15, 0x16), cas, words(0, g.Uint32N(200), 0, 10, pick(g, g.expiry(), math.MaxUint32)), g.key, "")
	case 10, 11:
		return encodePacket(pick[byte](g, 0x1c, 0x1d, 0x1e, 0x23, 0x24), 0, words(g.expiry()), g.key, "")
	}
	return pick(g, encodePacket(0x70, 0, nil, "", g.value()), encodePacket(0x10, 0, nil, "bogus", ""), encodePacket(0x20, 0, nil, "", ""),
		encodePacket(0x21, 0, nil, "PLAIN", "\x00a\x00b"), encodePacket(pick[byte](g, 0x08, 0x18), 0, pick(g, nil, words(0)), "", ""))
}
