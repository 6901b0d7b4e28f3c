package memcached

import (
	"bytes"
	"fmt"
	"math"
	"net/url"
	"strings"

	"github.com/basalt-storage/basalt/datapath/items"
)

const (
	// slabClass is the one that all items are shown in.
	slabClass = 1
	// maxSlabClass and maxCacheDump are memcached's limits.
	maxSlabClass = 63
	maxCacheDump = 2 << 20
)

// crawl answers "lru_crawler metadump" and "lru_crawler mgdump", which list every key.
func (c textProtocol) crawl(how string, classes []byte) {
	ours, ok := namesOurClass(string(classes))
	if !ok {
		c.line("BADCLASS invalid class id")
		return
	}
	c.list(ours, func(l *items.Listing) bool {
		if how == "metadump" {
			c.describe(l)
		} else {
			c.spellGet(l)
		}
		return true
	})
	c.line(choose(how == "metadump", "END", "EN"))
}

func (c textProtocol) spellGet(l *items.Listing) {
	encoded := !isPlain(l)
	c.text("mg ")
	metaProtocol(c).returnKey(l.Key, encoded)
	c.line(choose(encoded, " b", ""))
}

// isPlain reports whether a key can stand in a line. The binary protocol's need not.
func isPlain(l *items.Listing) bool {
	return l.Marks&markBinaryKey == 0 && !bytes.ContainsAny(l.Key, " \r\n\x00")
}

func namesOurClass(classes string) (ours, ok bool) {
	if classes == "all" || classes == "hash" {
		return true, true
	}
	for class := range strings.SplitSeq(classes, ",") {
		n, ok := parseUnsigned([]byte(class), maxSlabClass)
		if ours = ours || n == slabClass; !ok || n == 0 {
			return false, false
		}
	}
	return ours, true
}

func (c textProtocol) list(wanted bool, add func(*items.Listing) (more bool)) {
	if !wanted {
		return
	}
	for l := range c.store.All() {
		if c.settle(); c.broken || c.dropped.Load() || !add(&l) {
			break
		}
	}
	c.settle()
}

// describe ends its line as memcached does, with no carriage return.
func (c textProtocol) describe(l *items.Listing) {
	c.out = fmt.Appendf(c.out, "key=%s exp=%d la=%d cas=%d fetch=%s cls=%d size=%d flags=%d\n",
		strings.ReplaceAll(url.QueryEscape(string(l.Key)), "+", "%20"), choose(l.Expires == 0, -1, int64(l.Expires)),
		c.now()-l.Idle, l.CAS, choose(l.Fetched, "yes", "no"), slabClass, l.Length, l.Flags)
}

// cacheDump answers "stats cachedump", whose words are a class and a limit on the count.
func (c textProtocol) cacheDump(words [][]byte) {
	if len(words) < 2 {
		c.line("CLIENT_ERROR bad command line")
		return
	}
	class, classOK := parseUnsigned(words[0], math.MaxUint32)
	limit, limitOK := parseUnsigned(words[1], math.MaxUint32)
	if !classOK || !limitOK || class > maxSlabClass {
		c.line(choose(classOK && limitOK, "CLIENT_ERROR Illegal slab id", badFormat))
		return
	}
	count, size := uint64(0), 0
	c.list(class == slabClass, func(l *items.Listing) bool {
		if isPlain(l) {
			before := len(c.out)
			c.out = fmt.Appendf(c.out, "ITEM %s [%d b; %d s]\r\n", l.Key, l.ValueLength, l.Expires)
			count, size = count+1, size+len(c.out)-before
		}
		return (limit == 0 || count < limit) && size < maxCacheDump
	})
	c.line(listEnd)
}
