package network

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// serveNTP answers with a time that is ahead of the real one.
func serveNTP(conn net.PacketConn, ahead time.Duration) {
	const secondsTo1970 = 2208988800
	for message := make([]byte, 48); ; {
		_, from, err := conn.ReadFrom(message)
		if err != nil {
			return
		}
		copy(message[24:], message[40:])
		message[0], message[1] = 0x24, 1 // version 4, from a server of the first stratum
		for _, at := range []int{16, 32, 40} {
			binary.BigEndian.PutUint64(message[at:], uint64(time.Now().Add(ahead).Unix()+secondsTo1970)<<32)
		}
		copy(message[32:], message[16:24])
		_, _ = conn.WriteTo(message, from)
	}
}

func TestTimeComesFromDHCPUnlessAServerIsChosen(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.plug("a", "192.0.2.1/24", "192.0.2.2/24")
	for address, ahead := range map[string]time.Duration{"192.0.2.1:123": time.Hour, "192.0.2.2:123": -5 * time.Hour} {
		l.outside(func() error {
			conn, err := net.ListenPacket("udp", address)
			if err == nil {
				go serveNTP(conn, ahead)
			}
			return err
		})
	}
	expect := func(server string, want time.Duration) {
		l.eventually(func() error {
			if clock := l.status().Clock; clock.Server != server || clock.SetAt.IsZero() {
				return fmt.Errorf("the clock is %+v, want it from %s", clock, server)
			}
			return nil
		})
		if got := <-l.offsets; got.Round(time.Minute) != want {
			t.Errorf("the clock was set by %v, want %v", got, want)
		}
	}
	s := l.serveDHCP(time.Hour)
	s.mu.Lock()
	s.keepsTime = true
	s.mu.Unlock()
	l.boot()
	expect("192.0.2.1", time.Hour)
	l.change(`{"ntp": ["192.0.2.2"]}`)
	expect("192.0.2.2", -5*time.Hour)
}

func TestOneWrongServerIsOutvoted(t *testing.T) {
	c := newClock(func(time.Duration) error { return nil }, slog.New(slog.DiscardHandler))
	c.query = time.ParseDuration // each server is named after its answer
	for want, servers := range map[string][]string{
		"2s": {"-9h", "3s", "2s"}, "-1s": {"9h", "-1s"}, "1s": {"-9h", "1s"}, "9h": {"silent", "9h"}, "": {"silent"},
	} {
		if got, err := c.set(servers); got != want || (err != nil) != (want == "") {
			t.Errorf("of %v, believed %q (%v)", servers, got, err)
		}
	}
}

func TestSilentServersAreAskedLessAndLess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked atomic.Int32
		c := newClock(nil, slog.New(slog.DiscardHandler))
		c.query = func(string) (time.Duration, error) {
			asked.Add(1)
			return 0, errors.New("silence")
		}
		go c.run(t.Context())
		time.Sleep(time.Hour + time.Second) // between two polls
		c.follow([]string{"time.example.test"})
		time.Sleep(time.Hour)
		if _, failure := c.status(); asked.Load() != 18 || failure == nil {
			t.Errorf("asked %d times, and reports %v", asked.Load(), failure)
		}
	})
}

func TestSmallErrorsAreSlewedAndLargeOnesStepped(t *testing.T) {
	for offset, want := range map[time.Duration]unix.Timex{
		-300 * time.Millisecond: {Modes: unix.ADJ_OFFSET_SINGLESHOT, Offset: -300_000},
		// The kernel refuses a negative fraction. This one is rounded up.
		-1250 * time.Millisecond: {Modes: unix.ADJ_SETOFFSET, Time: unix.Timeval{Sec: -2, Usec: 750_001}},
	} {
		if got := adjustments(offset)[0]; got != want {
			t.Errorf("%v: %+v", offset, got)
		}
	}
}
