package memcached

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// endless time-outs make a test hang if one client waits for another.
var endless = &timeouts{time.Hour, time.Hour, time.Hour, time.Second}

// withoutSpareMemory leaves connections only the ways that need none.
func (r *rig) withoutSpareMemory() {
	spare := r.config.Resources.spare
	var all *buffer.Buffer
	r.eventually("the spare memory", func() bool { all = spare.TryGet(int(spare.Limit())); return all != nil })
	r.tb.Cleanup(all.Release)
}

func withAndWithoutSpareMemory(t *testing.T, test func(*testing.T, *rig)) {
	for _, spare := range []bool{true, false} {
		t.Run(fmt.Sprint("spare=", spare), func(t *testing.T) {
			r := newRig(t, rigOptions{timeouts: endless})
			if !spare {
				r.withoutSpareMemory()
			}
			test(t, r)
		})
	}
}

func TestSlowClientsHoldUpNobody(t *testing.T) {
	withAndWithoutSpareMemory(t, func(t *testing.T, r *rig) {
		const slow, gets = 20, 12 // more than the sockets hold
		c, value := r.dial(), realText(t, 1<<20)
		c.expect(setCommand("large", value), "STORED")
		upload := setCommand("k", value[:600_000])
		var uploaders, readers []*client
		for i := range slow {
			uploaders, readers = append(uploaders, r.dial()), append(readers, r.dial())
			uploaders[i].send(upload[:100_000])
			readers[i].send(strings.Repeat([]string{"get large\r\n", "mg large v\r\n"}[i%2], gets))
			r.dial().send("get " + strings.Repeat("k ", 30_000))
		}
		r.eventually("the readers to be begun", func() bool { return r.Traffic().Hits >= slow })
		for _, size := range []int{100, 30_000, 1<<20 - 1} {
			c.expect(setCommand("mine", value[:size]), "STORED")
			c.expect("append mine 0 0 1\r\n!", "STORED")
			c.expect("get mine", valueReply("mine", value[:size]+"!"))
		}
		for i := range slow {
			uploaders[i].expect(upload[100_000:], "STORED")
			want := strings.Repeat([]string{valueReply("large", value), "VA 1048576\r\n" + value}[i%2]+"\r\n", gets)
			if string(readers[i].read(len(want))) != want {
				t.Fatalf("reader %d got other bytes", i)
			}
		}
		c.expect("get k", valueReply("k", value[:600_000]))
	})
}

func TestASlowReaderNeverGetsPartsOfTwoValues(t *testing.T) {
	r := newRig(t, rigOptions{timeouts: endless})
	r.withoutSpareMemory()
	c, reader, text := r.dial(), r.dial(), realText(t, 2<<20)
	first, second := text[:1<<20], text[1<<20:]
	c.expect("ms k 1048576 E5\r\n"+first, "HD")
	reader.send(strings.Repeat("get k\r\n", 30))
	for last := int64(-1); last != r.Traffic().Hits; time.Sleep(300 * time.Millisecond) {
		last = r.Traffic().Hits
	}
	c.expect("flush_all", "OK")
	c.expect("ms k 1048576 E5\r\n"+second, "HD")
	must(t, reader.CloseWrite())
	for got := reader.expectEnd(); got != ""; {
		one, other := valueReply("k", first)+"\r\n", valueReply("k", second)+"\r\n"
		n := min(len(got), len(one))
		if rest, missed := strings.CutPrefix(got, "END\r\n"); missed {
			n = len(got) - len(rest)
		} else if got[:n] != one[:n] && got[:n] != other[:n] {
			t.Fatal("a reply is of neither value")
		}
		got = got[n:]
	}
}

func TestALineOfKeysMayBeOfAnyLength(t *testing.T) {
	withAndWithoutSpareMemory(t, func(t *testing.T, r *rig) {
		c := r.dial()
		var keys, values strings.Builder
		for n := range 120_000 {
			key := fmt.Sprintf("%045d", n)
			if keys.WriteString(" " + key); n%1000 == 7 {
				c.expect(setCommand(key, key), "STORED")
				values.WriteString(strings.TrimSuffix(valueReply(key, key), "END"))
			}
		}
		c.expect("get"+keys.String(), values.String()+"END")
		c.expect("gat 100"+keys.String(), values.String()+"END")
		go func() { _, _ = io.WriteString(c, "get "+strings.Repeat("k", 5<<20)+keys.String()+"\r\nmn\r\n") }()
		if got := c.line() + " " + c.line(); got != badFormat+" MN" {
			t.Fatal(got)
		}
	})
}
