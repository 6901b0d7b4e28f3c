package memcached

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

var seeds = flag.Uint64("seeds", 3, "how many streams the differential test sends")

// casMark stands in a request for the CAS that its server last gave for the key. It has the length of one.
const casMark = "\xfeTHECAS\xfe"

// A party is one server in the comparison. Each has CAS values of its own, so those are numbered as they appear.
type party struct {
	text, binary *client
	numbers      map[uint64]int
	lastCAS      map[string]uint64
}

func newParty(t *testing.T, address string) *party {
	return &party{dial(t, address), dial(t, address), map[uint64]int{0: 0}, map[string]uint64{}}
}

func (p *party) number(key string, cas uint64) int {
	if _, known := p.numbers[cas]; !known {
		p.numbers[cas] = len(p.numbers)
	}
	if cas != 0 {
		p.lastCAS[key] = cas
	}
	return p.numbers[cas]
}

// sendInPieces has requests arrive cut at any byte.
func sendInPieces(c *client, random *rand.Rand, request string) {
	for random.IntN(3) == 0 && len(request) > 1 {
		n := 1 + random.IntN(len(request)-1)
		c.send(request[:n])
		request = request[n:]
	}
	c.send(request)
}

var (
	casInReply = regexp.MustCompile(`^(VALUE \S+ \d+ \d+ |(?:VA|HD|EX|NS|NF)\b.* c)(\d+)`)
	// The two clocks tick apart, so times to live are whole thousands and are rounded.
	ttlInReply = regexp.MustCompile(` t\d{3,}`)
	valueLine  = regexp.MustCompile(`^(?:VALUE \S+ \d+|VA) (\d+)`)
)

func (p *party) askText(random *rand.Rand, key, request string) (reply string) {
	request = strings.ReplaceAll(request, casMark, fmt.Sprint(p.lastCAS[key]))
	sendInPieces(p.text, random, request+"\r\nmn\r\n")
	for line := p.text.line(); line != "MN"; line = p.text.line() {
		if m := casInReply.FindStringSubmatch(line); m != nil {
			cas, _ := strconv.ParseUint(m[2], 10, 64)
			line = fmt.Sprint(m[1], "#", p.number(key, cas), line[len(m[0]):])
		}
		reply += ttlInReply.ReplaceAllStringFunc(line, func(flag string) string {
			ttl, _ := strconv.Atoi(flag[2:])
			return fmt.Sprint(" t", (ttl+500)/1000, "k")
		}) + "\n"
		if m := valueLine.FindStringSubmatch(line); m != nil {
			length, _ := strconv.Atoi(m[1])
			reply += string(p.text.read(length + 2))
		}
	}
	return reply
}

func (p *party) askBinary(random *rand.Rand, key, request string) (reply string) {
	const noop = 0x0a
	request = strings.Replace(request, casMark, string(binary.BigEndian.AppendUint64(nil, p.lastCAS[key])), 1)
	sendInPieces(p.binary, random, request+encodePacket(noop, 0, nil, "", ""))
	for header, body := p.binary.packet(); header[1] != noop; header, body = p.binary.packet() {
		reply += fmt.Sprintf("%x #%d %s\n", header[:16], p.number(key, binary.BigEndian.Uint64(header[16:])), body)
	}
	return reply
}

func TestAnswersAreThoseOfMemcached(t *testing.T) {
	const requests = 5000
	harness.Require(t, harness.MemcachedPath())
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			// Whether memcached pads a number depends on what its other threads are doing.
			peer, err := harness.StartMemcached(t.Context(), "-m", "256", "-t", "1", "-o", "no_lru_crawler,no_lru_maintainer")
			must(t, err)
			defer peer.Stop()
			ours, theirs := newParty(t, newRig(t, rigOptions{durable: seed%2 == 1}).address), newParty(t, peer.Address)
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), corpus: realText(t, 2<<20)}
			history := map[string][]string{}
			for range requests {
				request, ask := g.next(), (*party).askText
				if strings.HasPrefix(request, "\x80") {
					ask = (*party).askBinary
				}
				got, want := ask(ours, g.Rand, g.key, request), ask(theirs, g.Rand, g.key, request)
				past := history[g.key]
				if history[g.key] = append(past[max(0, len(past)-7):], fmt.Sprintf("%.100q: %.100q", request, want)); got != want {
					t.Fatalf("got %.300q\nwant %.300q\nat the last of\n%s", got, want, strings.Join(history[g.key], "\n"))
				}
			}
			got, want := ours.text.stats(""), theirs.text.stats("")
			for name := range strings.FieldsSeq("cmd_set get_hits cas_hits cas_misses cas_badval touch_hits " +
				"incr_hits decr_hits incr_misses decr_misses delete_hits") {
				if got[name] != want[name] || got[name] == "0" {
					t.Errorf("%s is %s, and memcached's is %s", name, got[name], want[name])
				}
			}
		})
	}
}
