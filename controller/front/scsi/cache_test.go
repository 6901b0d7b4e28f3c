package scsi

import (
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
)

const synchronize = "35"

func setCache(volume *blocktest.Device, on bool) {
	volume.Change(func(info *block.Info) { info.WriteBack, info.CacheSince = on, info.CacheSince+1 })
}

// newMisledHost has had the cache turned on under its session.
func newMisledHost(t *testing.T) *host {
	h := newHost(t)
	setCache(h.volume, true)
	h.expect(senseModesChanged, 1, testUnitReady)
	return h
}

// leavesInCache reports whether what some commands do to a volume is not yet durable when they end.
func leavesInCache(volume *blocktest.Device, commands func()) (dirty bool) {
	volume.Intercept = func(call string) error {
		dirty = call != "flush" && (dirty || slices.Contains([]string{"write", "share", "unmap"}, call))
		return nil
	}
	commands()
	volume.Intercept = nil
	return dirty
}

func (h *host) expectCached(want bool, when string) {
	h.Helper()
	if got := leavesInCache(h.volume, func() { h.expect(good, 1, writeFirst, sector...) }); got != want {
		h.Fatalf("%s: a write is left in the cache: %t", when, got)
	}
}

func (h *host) prove() {
	h.Helper()
	h.expect(good, 1, readCachingPage)
	h.expect(good, 1, synchronize)
}

func TestEveryKindOfChangeIsDurableUntilTheHostKnowsOfTheCache(t *testing.T) {
	for name, change := range map[string]func(*host){
		"WRITE(6)":   func(h *host) { h.expect(good, 1, "0a 000000 01 00", sector...) },
		"WRITE(10)":  func(h *host) { h.expect(good, 1, writeFirst, sector...) },
		"WRITE SAME": func(h *host) { h.expect(good, 1, "41 00 00000000 00 0010 00", sector...) },
		"ORWRITE":    func(h *host) { h.expect(good, 1, "8b 00 0000000000000000 00000001 00 00", sector...) },
		"COMPARE AND WRITE": func(h *host) {
			h.expect(good, 1, "89 00 0000000000000400 00000001 00 00", make([]byte, 1024)...)
		},
		"UNMAP": func(h *host) {
			h.expect(good, 1, "42 00 00000000 00 0018 00", usage("0016 0010 00000000  0000000000000000 00000008 00000000")...)
		},
		"EXTENDED COPY": func(h *host) { h.copy(good, copyList(h.volume, h.volume, 9, 16)) },
	} {
		h := newMisledHost(t)
		if leavesInCache(h.volume, func() { change(h) }) {
			t.Errorf("%s is not durable", name)
		}
		if h.prove(); !leavesInCache(h.volume, func() { change(h) }) {
			t.Errorf("%s does not use the cache of a host that knows", name)
		}
	}
}

func TestNoOneSignProvesThatAMisledHostKnows(t *testing.T) {
	h := newMisledHost(t)
	h.expect(good, 1, synchronize)
	h.expectCached(false, "after a flush alone")
	for _, silent := range []string{"1a 08 3f 00 04 00", "1a 08 3f 00 12 00", "1a 08 0a 00 ff 00", "1a 08 48 00 ff 00"} {
		h.expect(good, 1, silent)
		h.expect(good, 1, synchronize)
		h.expectCached(false, "after "+silent+", which does not show the cache")
	}
	h.expect(good, 1, "1a 08 3f 00 13 00")
	h.expect(good, 1, "1b")
	h.expectCached(false, "after the caching page alone")
	h.expect(good, 1, synchronize)
	h.expectCached(true, "after both")

	setCache(h.volume, false)
	setCache(h.volume, true)
	h.expect(senseModesChanged, 1, testUnitReady)
	h.expect(good, 1, synchronize)
	h.expectCached(false, "after the cache went and came back")
}

func TestASessionThatComesBackEarnsTheCacheByFlushing(t *testing.T) {
	h := newMisledHost(t)
	h.prove()
	h.nexus.Close()
	h = h.path("first")
	for range 2 * flushHabit {
		h.expect(good, 1, synchronize)
	}
	for range flushHabit {
		h.expectCached(false, "before flushing is a habit")
		h.expect(good, 1, synchronize)
	}
	h.expectCached(true, "once it is")
}

func TestEveryPathMustKnowOfTheCache(t *testing.T) {
	first := newMisledHost(t)
	second := first.path("second")
	first.logIn("one that uses other volumes")
	first.prove()
	first.expectCached(false, "while another path could drop the flush")
	second.expect(good, 1, readCachingPage)
	first.expect(good, 1, synchronize)
	first.expectCached(true, "once both know")
	second.expectCached(false, "on the path that has not flushed")
}

func TestAHostThatWasNeverMisledNeedsOneSign(t *testing.T) {
	for _, sign := range []string{readCachingPage, synchronize} {
		h := newHost(t)
		h.volume.Change(func(info *block.Info) { info.WriteBack = true })
		h = h.path("second")
		h.expectCached(false, "before any sign")
		h.expect(good, 1, sign)
		h.expectCached(true, "after "+sign)
	}
}

func TestAWriteIsDurableIfTheCacheComesOnUnderIt(t *testing.T) {
	h := newHost(t)
	write := h.beginWrite()
	setCache(h.volume, true)
	if leavesInCache(h.volume, func() { write.Execute(sector) }) || write.Failed() {
		t.Errorf("the write is left in the cache, or ends with %+x", write.Sense)
	}
}
