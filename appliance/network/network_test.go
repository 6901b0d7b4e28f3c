package network

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

func parse(t testing.TB, text string) (settings machine.NetworkSettings) {
	t.Helper()
	must(t, json.Unmarshal([]byte(text), &settings))
	return settings
}

type store struct {
	mu      sync.Mutex
	content []byte
	failure error
}

func storeOf(t testing.TB, generation int64, settings string) *store {
	content, err := record{Generation: generation, Settings: parse(t, settings)}.encode()
	must(t, err)
	return &store{content: content}
}

func (s *store) Load() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.content, s.failure
}

func (s *store) Save(content []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		s.content = content
	}
	return s.failure
}

func (s *store) fail(failure error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = failure
}

// A bench is a Network with no kernel under it. Its tests tell settings apart by their host names.
type bench struct {
	*Network
	t        *testing.T
	mu       sync.Mutex
	followed string
}

func newBench(t *testing.T, medium machine.Store) *bench {
	b := &bench{t: t}
	b.Network = newNetwork(t.Context(), Config{Medium: medium, RunDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}, b)
	return b
}

func (b *bench) follow(settings machine.NetworkSettings) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.followed = settings.Hostname
}

func (*bench) ports() ([]string, error)                { return []string{"a", "b", "c"}, nil }
func (*bench) observe() (machine.NetworkStatus, error) { return machine.NetworkStatus{}, nil }
func (*bench) serves(netip.Addr, machine.Role) bool    { return false }

func (b *bench) try(hostname string) machine.NetworkStatus {
	b.t.Helper()
	status, err := b.Change(machine.NetworkSettings{Hostname: hostname})
	must(b.t, err)
	return status
}

func (b *bench) keep(hostname string) error {
	b.try(hostname)
	_, err := b.Confirm()
	return err
}

func (b *bench) expectAfter(pause time.Duration, want string) {
	b.t.Helper()
	time.Sleep(pause)
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.followed != want {
		b.t.Fatalf("%q is in force, want %q", b.followed, want)
	}
}

func (b *bench) expectProblems(want string) {
	b.t.Helper()
	status, err := b.Status()
	if got := strings.Join(status.Problems, "; "); err != nil || got != want {
		b.t.Fatalf("the problems are %q (%v), want %q", got, err, want)
	}
}

// expectBoot checks what a machine comes up with, from one store alone.
func expectBoot(t *testing.T, from *store, want string) {
	t.Helper()
	newBench(t, from).expectAfter(0, want)
}

func causeOf(err error) refusal.Cause {
	if refusal, ok := errors.AsType[*refusal.Error](err); ok {
		return refusal.Cause
	}
	return 0
}

func TestUnconfirmedChangesAreUndoneTogetherAndNeverStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		medium, array := storeOf(t, 1, `{"hostname": "old"}`), &store{}
		b := newBench(t, medium)
		if status := b.try("first"); status.Settings.Hostname != "first" || time.Until(status.UndoAt) != machine.ConfirmWithin {
			t.Errorf("the answer is %+v", status)
		}
		b.expectAfter(grace-1, "old")
		b.expectAfter(1, "first")
		b.expectAfter(40*time.Second, "first")
		b.try("second")
		b.Attach(array)
		b.expectAfter(machine.ConfirmWithin-1, "second")
		expectBoot(t, medium, "old")
		expectBoot(t, array, "old")
		b.expectAfter(1, "old")

		if _, err := b.Confirm(); causeOf(err) != refusal.Conflict {
			t.Errorf("a confirmation that comes too late: %v", err)
		}
		if status, _ := b.Status(); !status.UndoAt.IsZero() || status.Settings.Hostname != "old" {
			t.Errorf("the status is %+v", status)
		}
	})
}

func TestConfirmAndUndo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		medium, array := &store{}, &store{}
		b := newBench(t, medium)
		b.Attach(array)
		must(t, b.keep("kept"))
		b.expectAfter(time.Hour, "kept")
		expectBoot(t, medium, "kept")
		expectBoot(t, array, "kept")

		b.try("regretted")
		b.expectAfter(grace, "regretted")
		_, err := b.Undo()
		must(t, err)
		b.expectAfter(grace-1, "regretted")
		b.expectAfter(1, "kept")
		if _, err := b.Undo(); causeOf(err) != refusal.Conflict {
			t.Errorf("with nothing to undo: %v", err)
		}
	})
}

func TestTheLaterCopyWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const future = 1 << 40 // by a clock that was wrong
		for _, c := range []struct {
			medium, array *store
			before        string // confirmed before the array is up
			want          string
		}{
			{&store{}, storeOf(t, 5, `{"hostname": "array"}`), "", "array"},
			{storeOf(t, 4, `{"hostname": "medium"}`), storeOf(t, 5, `{"hostname": "array"}`), "", "array"},
			{storeOf(t, 6, `{"hostname": "medium"}`), storeOf(t, 5, `{"hostname": "array"}`), "", "medium"},
			{&store{}, storeOf(t, future, `{"hostname": "array"}`), "console", "console"},
		} {
			b := newBench(t, c.medium)
			if c.before != "" {
				must(t, b.keep(c.before))
			}
			b.Attach(c.array)
			b.expectAfter(grace, c.want)
			expectBoot(t, c.medium, c.want)
			expectBoot(t, c.array, c.want)
		}

		// A change made while the array was away outranks it, though the clock has gone back.
		medium := storeOf(t, future, `{"hostname": "old"}`)
		must(t, newBench(t, medium).keep("new"))
		b := newBench(t, medium)
		b.Attach(storeOf(t, future, `{"hostname": "old"}`))
		b.expectAfter(0, "new")
	})
}

func TestUnreadableCopiesAreReportedAndSpared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		good := storeOf(t, 9, `{"hostname": "medium"}`).content
		for reason, content := range map[string][]byte{
			"they are damaged": bytes.Replace(good, []byte("medium"), []byte("madium"), 1),
			"a later firmware wrote them, in version 2, and this one reads version 1": []byte(`{"version": 2, "crc32c": "gone"}`),
		} {
			medium := &store{content: content}
			b := newBench(t, medium)
			b.Attach(storeOf(t, 1, `{"hostname": "array"}`))
			b.expectAfter(time.Hour, "array")
			b.expectProblems("the network settings on the boot medium were skipped: " + reason)
			if !bytes.Equal(medium.content, content) {
				t.Error("the copy was overwritten unasked")
			}
			must(t, b.keep("new"))
			b.expectProblems("")
			expectBoot(t, medium, "new")
		}
	})
}

func TestStoresThatFailAreReportedAndTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		medium, array := &store{}, &store{}
		b := newBench(t, medium)
		b.Attach(array)
		medium.fail(errors.New("it was pulled"))
		must(t, b.keep("first"))
		b.expectProblems("the network settings cannot be stored on the boot medium: it was pulled")

		array.fail(errors.New("it is read-only"))
		if err := b.keep("second"); causeOf(err) != refusal.Unavailable || !strings.Contains(err.Error(), "read-only") {
			t.Errorf("with no store: %v", err)
		}
		b.expectAfter(time.Hour, "second")

		medium.fail(nil)
		array.fail(nil)
		b.expectAfter(saveAgainAfter, "second")
		b.expectProblems("")
		expectBoot(t, medium, "second")
		expectBoot(t, array, "second")
	})
}

const goldenRecord = `{"version":1,"crc32c":2774429804,"record":{"generation":7,"settings":{"hostname":"array7",` +
	`"interfaces":[{"name":"bond0","bond":{"ports":["a","b"],"mode":"802.3ad"},"dhcp":true,"mtu":9000},` +
	`{"name":"san","vlan":{"parent":"bond0","id":7},"addresses":["192.0.2.7/24"],"serves":["data"]}],` +
	`"routes":[{"to":"default","via":"192.0.2.1"}],"dns":["192.0.2.53"],"ntp":["time.example.test"]}}}`

func TestRecordKeepsItsFormat(t *testing.T) {
	r, err := decodeRecord([]byte(goldenRecord))
	must(t, err)
	if again, err := r.encode(); err != nil || string(again) != goldenRecord {
		t.Errorf("encoded as %s (%v)", again, err)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(goldenRecord))
	f.Fuzz(func(t *testing.T, stored []byte) {
		r, err := decodeRecord(stored)
		if err != nil {
			return
		}
		copied := replica{store: &store{}}
		copied.update(r)
		if back := readReplica("", copied.store); !back.has(r) {
			t.Errorf("%+v came back as %+v", r, back)
		}
	})
}
