package memcached

import (
	"bytes"
	"io"
	"math"

	"github.com/basalt-storage/basalt/datapath/items"
)

// textProtocol is a connection that speaks the text protocol.
type textProtocol struct{ *connection }

const (
	badCommand = "ERROR"
	badFormat  = "CLIENT_ERROR bad command line format"
	badExpiry  = "CLIENT_ERROR invalid exptime argument"
	badChunk   = "CLIENT_ERROR bad data chunk"
)

var textOutcomes = [outcomes]string{
	notFound:   "NOT_FOUND",
	exists:     "EXISTS",
	notStored:  "NOT_STORED",
	notNumeric: "CLIENT_ERROR cannot increment or decrement non-numeric value",
	tooLarge:   "SERVER_ERROR object too large for cache",
	noSpace:    "SERVER_ERROR out of memory storing object",
	failed:     "SERVER_ERROR the array cannot read or write this item",
}

func (o outcome) or(success string) string {
	if o == done {
		return success
	}
	return textOutcomes[o]
}

func (c textProtocol) stepText(input []byte) int {
	line, rest, whole := c.cutLine(input)
	switch length := len(input) - len(rest); {
	case whole && c.login != nil:
		return length + c.textLogin(c.split(line), rest)
	case whole:
		c.upcoming.input = rest
		return length + c.command(line, rest)
	case len(input) > maxLine && (c.login != nil || !listsKeys(input)):
		c.refuseLine()
	case c.cramped:
		return c.beginInParts(input)
	}
	return len(input) + 1
}

// cutLine does not search again what it has already found to have no end.
func (c textProtocol) cutLine(input []byte) (line, rest []byte, whole bool) {
	searched := choose(c.unended, c.needed-1, 0)
	end := bytes.IndexByte(input[searched:], '\n')
	if c.unended = end < 0; c.unended {
		return nil, nil, false
	}
	line, _, _ = bytes.Cut(bytes.TrimSuffix(input[:searched+end], []byte("\r")), []byte{0})
	return line, input[searched+end+1:], true
}

func (c textProtocol) refuseLine() {
	c.line("CLIENT_ERROR line too long")
	c.end(errMalformed)
}

var storageModes = map[string]mode{
	"set": modeSet, "add": modeAdd, "replace": modeReplace, "append": modeAppend, "prepend": modePrepend, "cas": modeSwap,
}

// command returns how much of what follows the line belongs to it. If that is more than there is, it has done nothing.
func (c textProtocol) command(line, following []byte) int {
	name, arguments := cutWord(line)
	if listsKeys(name) {
		c.retrieve(c.beginRetrieval(line))
		c.line(c.retrieval.ending)
		return 0
	}
	words := c.split(arguments)
	if len(name) == 2 && name[0] == 'm' {
		return metaProtocol(c).meta(name[1], words, following)
	}
	if mode, stores := storageModes[string(name)]; stores {
		return c.textStore(mode, words, following)
	}
	switch n := len(words); {
	case string(name) == "delete" && n >= 1 && n <= 3:
		c.answer(words[1:], c.textDelete(words))
	case (string(name) == "incr" || string(name) == "decr") && (n == 2 || n == 3):
		c.textAdjust(words, name[0] == 'd')
	case string(name) == "touch" && (n == 2 || n == 3):
		c.answer(words, c.textTouch(words))
	default:
		c.administer(name, words)
	}
	return 0
}

func (c textProtocol) administer(name []byte, words [][]byte) {
	switch n := len(words); {
	case string(name) == "flush_all" && n <= 2:
		c.answer(words, c.textFlush(words))
	case string(name) == "stats":
		c.textStats(words)
	case string(name) == "lru_crawler" && n == 2 && (string(words[0]) == "metadump" || string(words[0]) == "mgdump"):
		c.crawl(string(words[0]), words[1])
	case string(name) == "version":
		c.line("VERSION " + version)
	case string(name) == "verbosity" && (n == 1 || n == 2):
		if _, ok := parseFlags(words[0]); ok {
			c.answer(words, "OK")
		} else {
			c.answer(words, badFormat)
		}
	case string(name) == "quit":
		c.end(io.EOF)
	case string(name) == "shutdown":
		c.line("ERROR: shutdown not enabled")
	case n > 0 && bytes.HasPrefix(words[n-1], []byte("HTTP/")): // a web page must not reach the cache by way of a browser
		c.end(errMalformed)
	default:
		c.line(badCommand)
	}
}

func wantsReply(words [][]byte) bool {
	return len(words) == 0 || string(words[len(words)-1]) != "noreply"
}

func (c textProtocol) answer(words [][]byte, reply string) {
	if wantsReply(words) {
		c.line(reply)
	}
}

// textStore takes the words: key, flags, expiry, length, a CAS for a swap, and perhaps noreply.
func (c textProtocol) textStore(mode mode, words [][]byte, following []byte) int {
	s, required := storage{mode: mode}, 4
	if mode == modeSwap {
		required++
	}
	if len(words) != required && len(words) != required+1 {
		c.line(badCommand)
		return 0
	}
	key, casOK := words[0], true
	flags, flagsOK := parseFlags(words[1])
	expires, expiryOK := c.parseExpiry(words[2])
	length, lengthOK := parseLength(words[3])
	if mode == modeSwap {
		s.cas, casOK = parseUnsigned(words[4], math.MaxUint64)
	}
	switch {
	case len(key) > items.MaxKey || !flagsOK || !expiryOK || !lengthOK || !casOK:
		c.answer(words, badFormat)
		return 0
	case length > items.MaxValue:
		c.answer(words, textOutcomes[c.refuseLarge(key, length+2, mode == modeSet)])
		return 0
	case len(following) < length+2:
	case !endsAt(following, length):
		c.count(cmdSet)
		c.answer(words, badChunk)
	default:
		s.item = items.Item{Value: following[:length], Flags: flags, Expires: expires}
		c.answer(words, c.put(key, s).or("STORED"))
	}
	return length + 2
}

func endsAt(data []byte, length int) bool { return string(data[length:length+2]) == "\r\n" }

func (c textProtocol) textDelete(words [][]byte) string {
	options := words[1:]
	if !wantsReply(options) {
		options = options[:len(options)-1]
	}
	switch {
	case len(options) > 1 || len(options) == 1 && string(options[0]) != "0":
		return badFormat + ".  Usage: delete <key> [noreply]"
	case len(words[0]) > items.MaxKey:
		return badFormat
	}
	return c.remove(words[0], nil).or("DELETED")
}

func (c textProtocol) textAdjust(words [][]byte, down bool) {
	switch delta, ok := parseUnsigned(words[1], math.MaxUint64); {
	case len(words[0]) > items.MaxKey:
		c.answer(words, badFormat)
	case !ok:
		c.answer(words, "CLIENT_ERROR invalid numeric delta argument")
	default:
		number, result := c.adjust(words[0], adjustment{delta: delta, down: down})
		if result == done && wantsReply(words) {
			c.number(number)
		}
		c.answer(words, result.or(""))
	}
}

func (c textProtocol) textTouch(words [][]byte) string {
	expires, ok := c.parseExpiry(words[1])
	switch {
	case len(words[0]) > items.MaxKey:
		return badFormat
	case !ok:
		return badExpiry
	}
	return c.touch(words[0], expires).or("TOUCHED")
}

func (c textProtocol) textFlush(words [][]byte) string {
	at, ok := uint32(0), true
	if len(words) == 2 || len(words) == 1 && wantsReply(words) {
		at, ok = c.parseExpiry(words[0])
	}
	if !ok {
		return badExpiry
	}
	return c.clear(at).or("OK")
}

func (c textProtocol) textStats(words [][]byte) {
	var group string
	if len(words) > 0 {
		group = string(words[0])
	}
	stats, known := c.server.stats(group)
	switch {
	case group == "reset":
		c.line("RESET")
	case group == "cachedump":
		c.cacheDump(words[1:])
	case group == "detail":
		c.line("CLIENT_ERROR stats detail not allowed")
	case !known:
		c.line(badCommand)
	default:
		for _, s := range stats {
			c.settle()
			c.line("STAT " + s.name + " " + s.text())
		}
		c.line("END")
	}
}
