package memcached

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"
)

var hasty = &timeouts{login: 300 * time.Millisecond, transfer: 600 * time.Millisecond, stall: 300 * time.Millisecond, tick: 20 * time.Millisecond}

func TestExpiryAndDelayedFlush(t *testing.T) {
	r := newRig(t, rigOptions{})
	c := r.dial()
	c.expect("set soon 0 100 1\r\ns", "STORED")
	c.expect(fmt.Sprintf("set then 0 %d 1\r\nt", time.Now().Unix()+300), "STORED")
	c.expect("set far 0 99999999999999 1\r\nf", "STORED")
	c.expect("set wrapped 0 4294967295 1\r\nw\r\nget wrapped", "STORED\r\nEND")
	c.expect("flush_all 500", "OK")
	c.expect("set late 0 0 1\r\nl", "STORED")
	for _, step := range [][2]string{{"get soon then", "then"}, {"get then far", "far"}} {
		r.ahead.Add(int64(200 * time.Second))
		c.expect(step[0], valueReply(step[1], step[1][:1]))
	}
	r.ahead.Add(int64(200 * time.Second))
	c.expect("get far late", "END")
}

// The memcached of the differential test may be older than these flags.
func TestLaterMetaFlags(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ms k 2 MA N0 s c E5\r\nab", "HD s2 c5")
	c.expect("ms k 1 MP s c E6 C5\r\nc", "HD s3 c6")
	c.expect("md k x I E7 F3", "HD")
	c.expect("mg k c f v", "VA 0 c7 f3 X W\r\n")
	c.expect("ma n N0 J4 E8 c v", "VA 1 c8\r\n4")
	c.expect("mg new N0 E9 c", "HD c9 W")
	if c.send("me n\r\n"); !strings.Contains(c.line(), " cas=8 fetch=no ") {
		t.Fatal("me does not describe the item")
	}
}

func TestStats(t *testing.T) {
	c := newRig(t, rigOptions{policy: Policy{Size: 123}}).dial()
	c.expect(setCommand("k", "v"), "STORED")
	c.expect("get k missing", valueReply("k", "v"))
	check := func(group, pairs string) {
		t.Helper()
		stats := c.stats(group)
		for pair := range strings.FieldsSeq(pairs) {
			if name, want, _ := strings.Cut(pair, "="); stats[name] != want {
				t.Errorf("%s is %q, want %s", name, stats[name], want)
			}
		}
	}
	check("", "cmd_get=2 get_hits=1 curr_items=1 total_items=1 curr_connections=1 limit_maxbytes=123")
	check("settings", "maxbytes=123 item_size_max=1048576 inter=127.0.0.1")
	check("slabs", "1:used_chunks=1 1:get_hits=1 active_slabs=1")
	check("items", "items:1:number=1")
	c.expect("stats reset", "RESET")
	check("", "cmd_get=0 curr_items=1 total_items=0")
}

type login struct{ user, password string }

func (l login) Admits(user, password []byte) bool { return l == login{string(user), string(password)} }

func TestGetsOfExpiredItemsAreCounted(t *testing.T) {
	r := newRig(t, rigOptions{})
	c := r.dial()
	r.eventually("a get to come before the sweep", func() bool {
		c.expect("set k 0 100 1\r\nv", "STORED")
		r.ahead.Add(int64(200 * time.Second))
		c.expect("get k", "END")
		return c.stats("")["get_expired"] == "1"
	})
}

func TestAuthentication(t *testing.T) {
	r := newRig(t, rigOptions{policy: Policy{Login: login{"app", "secret"}}})
	text := r.dial()
	text.expect("get k", "CLIENT_ERROR unauthenticated")
	text.expect(setCommand("k", strings.Repeat("v", 5000)), "CLIENT_ERROR unauthenticated")
	text.expect(setCommand("k", "app"), "CLIENT_ERROR bad authentication token format")
	text.expect(setCommand("k", "app wrong"), "CLIENT_ERROR authentication failure")
	text.expect(setCommand("k", "app secret"), "STORED")
	text.expect("get k", "END")

	get := encodePacket(0x00, 0, nil, "k", "")
	stranger, guesser, binary := r.dial(), r.dial(), r.dial()
	stranger.expectPacket(get, statusAuthError, "Auth failure.")
	stranger.expectEnd()
	for range maxLoginFailures {
		guesser.expectPacket(encodePacket(0x21, 0, nil, "PLAIN", "\x00app\x00wrong"), statusAuthError, "Auth failure.")
	}
	guesser.expectEnd()
	binary.expectPacket(encodePacket(0x20, 0, nil, "", ""), statusOK, "PLAIN")
	binary.expectPacket(encodePacket(0x21, 0, nil, "PLAIN", "\x00app\x00secret"), statusOK, "Authenticated")
	binary.expectPacket(get, statusNotFound, "Not found")

	r.SetPolicy(Policy{Login: login{"app", "secret"}, Size: 1})
	text.expect("get k", "END")
	r.SetPolicy(Policy{Login: login{"app", "another"}})
	text.expectEnd()
}

func TestAddressRanges(t *testing.T) {
	only := func(allowed string) Policy { return Policy{Allow: []netip.Prefix{netip.MustParsePrefix(allowed)}} }
	r := newRig(t, rigOptions{policy: only("127.0.0.0/8")})
	c := r.dial()
	c.expect("mn", "MN")
	r.SetPolicy(only("192.0.2.0/24"))
	c.expectEnd()
	if r.dial().expectEnd(); r.Traffic().Refused != 1 {
		t.Fatalf("%+v", r.Traffic())
	}
}

func TestConnectionsAndLinesAreLimited(t *testing.T) {
	r := newRig(t, rigOptions{})
	r.mu.Lock()
	r.config.Resources.places = semaphore.NewWeighted(1)
	r.mu.Unlock()
	for _, unending := range []string{strings.Repeat("x", maxLine+1), "GET / HTTP/1.1\r\n"} {
		c := r.dial()
		c.expect("mn", "MN")
		if said := r.dial().expectEnd(); said != "ERROR Too many open connections\r\n" {
			t.Fatal(said)
		}
		c.send(unending)
		c.expectEnd()
	}
}

func TestSlowClientsAreDroppedAndIdleOnesAreNot(t *testing.T) {
	newRig(t, rigOptions{timeouts: hasty, policy: Policy{Login: login{}}}).dial().expectEnd()

	r, value := newRig(t, rigOptions{timeouts: hasty}), realText(t, 100_000)
	idle, deaf := r.dial(), r.dial()
	idle.expect(setCommand("k", value), "STORED")
	deaf.send(strings.Repeat("get k\r\n", 1000))
	for _, start := range []string{"get k", "set k 0 0 1000000\r\n", "set other 0 0 2000000 noreply\r\n"} {
		c := r.dial()
		c.send(start)
		c.expectEnd()
	}
	r.eventually("the deaf client to be dropped", func() bool { return r.Traffic().Connections == 1 })
	r.eventually("the idle client to hold nothing", r.allReturned)
	idle.expect("mg k s", "HD s100000")
}

func TestALongPipelineIsAnsweredBeforeTheEnd(t *testing.T) {
	c, text := newRig(t, rigOptions{durable: true}).dial(), realText(t, 200_000)
	var requests, replies strings.Builder
	for i := range 400 {
		value := text[i:][:i*i]
		requests.WriteString(setCommand("k", value) + "\r\nget k\r\n")
		replies.WriteString("STORED\r\n" + valueReply("k", value) + "\r\n")
	}
	go func() {
		_, _ = io.WriteString(c, requests.String())
		_ = c.CloseWrite()
	}()
	if got := c.expectEnd(); got != replies.String() {
		t.Fatalf("got %d bytes, which differ from the %d wanted", len(got), replies.Len())
	}
}

func TestNothingIsAcknowledgedThatIsNotDurable(t *testing.T) {
	for _, change := range []string{setCommand("k", "2"), "delete k", "incr k 1", "touch k 100", "set k 0 0 1 noreply\r\n2\r\nmn"} {
		r := newRig(t, rigOptions{durable: true})
		c := r.dial()
		c.expect(setCommand("k", "1"), "STORED")
		r.power.Cut()
		c.send(change + "\r\n")
		must(t, c.CloseWrite())
		if said := c.expectEnd(); said != "" && !strings.HasPrefix(said, "SERVER_ERROR") {
			t.Errorf("%q was answered with %q", change, said)
		}
	}
}

// onDrives stores values, and pushes them out of memory with others.
func onDrives(t *testing.T, mode string, values map[string]string) (*rig, *client) {
	r, filler := newRig(t, rigOptions{files: true, policy: Policy{DirectTransfer: mode}}), realText(t, 1<<20)
	c := r.dial()
	for key, value := range values {
		c.expect(setCommand(key, value), "STORED")
	}
	for range 16 {
		c.expect(setCommand("filler", filler), "STORED")
	}
	return r, c
}

func TestDirectTransfer(t *testing.T) {
	text := realText(t, 500_000)
	r, c := onDrives(t, "always", map[string]string{"a": text[:100], "b": text})
	both := strings.TrimSuffix(valueReply("a", text[:100]), "END") + valueReply("b", text)
	r.eventually("direct transfers", func() bool {
		before := r.Traffic().DirectTransfers
		c.expect("mn\r\nget a missing b", "MN\r\n"+both)
		return r.Traffic().DirectTransfers == before+2
	})
	r.SetPolicy(Policy{DirectTransfer: "never"})
	before := r.Traffic().DirectTransfers
	if c.expect("get a b", both); r.Traffic().DirectTransfers != before {
		t.Fatal("a direct transfer was made")
	}
}

func TestARequestThatFitsNoBufferEndsItsConnection(t *testing.T) {
	r := newRig(t, rigOptions{})
	c, err := newConnection(r.Server, r.dial().TCPConn)
	must(t, err)
	c.equip()
	defer c.releaseAll()
	c.in = []byte("set k 0 0 1048576" + strings.Repeat(" ", maxRequest-1<<20) + "\r\n")
	if c.run(); c.ending == nil {
		t.Errorf("it waits for %d bytes, with room for %d", c.needed, cap(c.in))
	}
}
