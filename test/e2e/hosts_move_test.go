package e2e

import (
	"bufio"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// keepOpen has QEMU stay logged in to a disk, and returns a way to write to it, and to kill QEMU.
func (s *scene) keepOpen(disk harness.Disk) (write func(options string) (outcome string), kill func()) {
	qemu := exec.CommandContext(s.ctx, "qemu-io", "-t", "writeback", "--image-opts", disk.ImageOpts())
	commands, err := qemu.StdinPipe()
	s.ok(err)
	output, err := qemu.StdoutPipe()
	s.ok(err)
	s.ok(qemu.Start())
	s.t.Cleanup(func() { _ = qemu.Wait() }) // the end of the test's context has killed it
	lines := bufio.NewScanner(output)
	return func(options string) string {
		_, err := fmt.Fprintf(commands, "write %s 0 4k\n", options)
		s.ok(err)
		for lines.Scan() {
			for _, outcome := range []string{"wrote", "failed"} {
				if strings.Contains(lines.Text(), outcome) {
					return outcome
				}
			}
		}
		return "ended"
	}, func() { s.ok(qemu.Process.Kill()) }
}

func TestQEMUsOldDiskFailsWhenItsHostMovesToAnotherGroup(t *testing.T) {
	s := serve(t)
	own := s.provision("own", 1<<20)
	share := func(name string, hosts ...string) harness.Disk {
		var attached struct{ LUN int }
		s.do("POST /host-groups", harness.Object{"name": name, "hosts": append([]string{}, hosts...)})
		s.do("POST /volumes", harness.Object{"name": name, "size": 1 << 20})
		s.ok(s.Do(s.ctx, http.MethodPost, "/volumes/"+name+"/attachments", harness.Object{"host": name}, &attached))
		disk := own
		disk.LUN = attached.LUN
		return disk
	}
	first, second := share("first", harness.Host), share("second")
	write, _ := s.keepOpen(first)
	if outcome := write("-P 1"); outcome != "wrote" {
		t.Fatalf("before the move, QEMU %s", outcome)
	}
	s.do("PATCH /host-groups/first", harness.Object{"hosts": []string{}})
	s.do("PATCH /host-groups/second", harness.Object{"hosts": []string{harness.Host}})
	if outcome := write("-P 2"); outcome != "failed" {
		t.Errorf("after the move, QEMU %s", outcome)
	}
	s.ok(second.IO(s.ctx, "read -P 0 0 4k"))
	s.finish()
}
