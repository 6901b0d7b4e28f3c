package e2e

import (
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestQEMUHearsThatACrashTookItsCachedWrites(t *testing.T) {
	s := serve(t)
	disk := s.provision("cached", 1<<20)
	s.do("PATCH /volumes/cached", harness.Object{"write_cache": "back"})
	write, kill := s.keepOpen(disk)
	expect := func(want, options, when string) {
		t.Helper()
		if got := write(options); got != want {
			t.Fatalf("%s, QEMU %s", when, got)
		}
	}
	crash := func() {
		s.Kill()
		s.restart()
	}
	expect("wrote", "-P 1", "at first")
	crash()
	if !slices.Contains(s.list("/alerts", "kind"), "writes_lost") {
		t.Error("there is no alert")
	}
	_, err := harness.Run(s.ctx, "qemu-io", "-r", "--image-opts", disk.ImageOpts(), "-c", "read 0 4k") // a look is not a restart
	s.ok(err)
	expect("failed", "-f", "with FUA after the crash")

	kill() // as in a power cut to the whole room
	crash()
	s.ok(disk.IO(s.ctx, "write 0 4k", "flush"))
	s.finish()
}
