package memcached

import (
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// converse sends bytes and takes all the replies. A pair of local sockets uses up no ports.
func (r *rig) converse(t *testing.T, input []byte, piece int) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	var ends [2]net.Conn
	for i, fd := range pair {
		file := os.NewFile(uintptr(fd), "socket")
		ends[i], err = net.FileConn(file)
		must(t, errors.Join(err, file.Close()))
	}
	defer ends[0].Close()
	r.welcome(ends[1])
	must(t, ends[0].SetDeadline(time.Now().Add(patience)))
	go func() {
		for part := range slices.Chunk(input, piece) {
			_, _ = ends[0].Write(part) // the server may have hung up
		}
		_ = ends[0].(*net.UnixConn).CloseWrite()
	}()
	if _, err := io.Copy(io.Discard, ends[0]); os.IsTimeout(err) {
		t.Fatal("the server hangs")
	}
}

// fuzzProtocol checks that no input crashes or hangs a server, or leaks its buffers.
func fuzzProtocol(f *testing.F, request func(*generator) string, logins ...string) {
	g := &generator{Rand: rand.New(rand.NewPCG(1, 1)), corpus: realText(f, 2<<20), key: "k"}
	for range 100 {
		if seed := request(g) + request(g) + request(g); len(seed) < 1000 {
			f.Add([]byte(seed), uint8(g.Uint32()), false)
		}
	}
	for _, seed := range logins {
		f.Add([]byte(seed+request(g)), uint8(255), true)
	}
	r := newRig(f, rigOptions{timeouts: &timeouts{patience, patience, patience, time.Millisecond}})
	f.Fuzz(func(t *testing.T, input []byte, piece uint8, guarded bool) {
		r.SetPolicy(Policy{Login: choose[Login](guarded, login{"a", "b"}, nil)})
		if r.converse(t, input, 1+int(piece)*int(piece)); !r.allReturned() {
			t.Fatal("a buffer was not returned")
		}
	})
}

func FuzzText(f *testing.F) {
	fuzzProtocol(f, func(g *generator) string { return pick(g, g.text, g.odd)() + "\r\n" }, setCommand("k", "a b")+"\r\n")
}

func FuzzMeta(f *testing.F) { fuzzProtocol(f, func(g *generator) string { return g.meta() + "\r\n" }) }

func FuzzBinary(f *testing.F) {
	fuzzProtocol(f, (*generator).binary, encodePacket(0x21, 0, nil, "PLAIN", "\x00a\x00b"))
}

func FuzzNumber(f *testing.F) {
	for _, seed := range []string{"0", " +12 x", "-0", "-1", "1x", "18446744073709551615", "18446744073709551616"} {
		f.Add(seed)
	}
	form := regexp.MustCompile(`^[\s\v]*(?:\+?(\d+)|-(0+))(?:$|[\s\v\x00])`)
	f.Fuzz(func(t *testing.T, text string) {
		var digits string
		if m := form.FindStringSubmatch(text); m != nil {
			digits = m[1] + m[2]
		}
		want, err := strconv.ParseUint(digits, 10, 64)
		if got, ok := parseUnsigned([]byte(text), math.MaxUint64); ok != (err == nil) || ok && got != want {
			t.Fatalf("got %d and %v, want %d and %v", got, ok, want, err)
		}
	})
}
