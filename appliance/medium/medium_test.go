package medium

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
)

// A stick takes only so many bytes before its power is cut.
type stick struct {
	bytes []byte
	left  int
}

func newStick(size int) *stick { return &stick{make([]byte, size), 1 << 40} }

func (s *stick) ReadAt(p []byte, at int64) (int, error) {
	return bytes.NewReader(s.bytes).ReadAt(p, at)
}
func (s *stick) Sync() error { return nil }

func (s *stick) WriteAt(p []byte, at int64) (int, error) {
	n := copy(s.bytes[at:], p[:min(len(p), s.left)])
	if s.left -= n; n < len(p) {
		return n, errors.New("no power")
	}
	return n, nil
}

func TestASaveIsWholeOrAbsent(t *testing.T) {
	s := newStick(1 << 20)
	var stored []byte
	for cut := range 60 {
		next := fmt.Appendf(nil, "the settings of round %d", cut)
		s.left = cut
		_ = (&Record{Device: s}).Save(next)
		got, err := (&Record{Device: s}).Load()
		if whole := cut >= headerSize+len(next); err != nil || whole != bytes.Equal(got, next) || !whole && !bytes.Equal(got, stored) {
			t.Fatalf("cut after %d bytes: %q, %v", cut, got, err)
		}
		s.left, stored = 1<<40, fmt.Appendf(nil, "round %d", cut)
		if err := (&Record{Device: s}).Save(stored); err != nil {
			t.Fatal(err)
		}
	}
	if (&Record{Device: s}).Save(make([]byte, recordPage)) == nil {
		t.Error("a record larger than its page was taken")
	}
}

func printed(t *testing.T, s *stick) string {
	var text strings.Builder
	if err := NewLog(s, int64(len(s.bytes))).Print(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestTheLogKeepsItsLatestLinesAcrossBoots(t *testing.T) {
	s := newStick(8 * logPage)
	var all string
	for boot := range 9 {
		log := NewLog(s, int64(len(s.bytes)))
		for n := range 300 {
			line := fmt.Sprintf("line %d of boot %d\n", n, boot)
			all += line
			if fmt.Fprint(log, line); n%100 == 99 && log.Flush() != nil {
				t.Fatal("no flush")
			}
		}
		if got := printed(t, s); !strings.HasSuffix(all, got) || len(got) < min(len(all), 4*logPage) {
			t.Fatalf("after boot %d the log has %d bytes, from %.40q", boot, len(got), got)
		}
	}
}

func TestAFloodIsCutShortAndSaysSo(t *testing.T) {
	s := newStick(1 << 20)
	log := NewLog(s, 1<<20)
	for range 3 {
		_, _ = log.Write(make([]byte, maxPending))
	}
	if err := log.Flush(); err != nil {
		t.Fatal(err)
	}
	if got, want := printed(t, s)[maxPending:], fmt.Sprintf("[%d bytes came too fast to be kept]\n", 2*maxPending); got != want {
		t.Errorf("the log ends with %.80q", got)
	}
}

func FuzzPage(f *testing.F) {
	f.Add(page{7, []byte("a line\n")}.encode(64))
	f.Fuzz(func(t *testing.T, b []byte) {
		b = append(b, make([]byte, headerSize)...)
		if p := decodePage(b); p.sequence != 0 && !bytes.HasPrefix(b, p.encode(headerSize+len(p.content))) {
			t.Errorf("%x is not how %v is written", b, p)
		}
	})
}
