package e2e

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

func TestKilledUnderLoadWithTwoDrivesDeleted(t *testing.T) {
	const write, writes, killAfter = 64 << 10, 1000, 300
	s := serve(t)
	tree := s.fill("tree", s.goTree())
	bulk, records := s.provision("bulk", 256<<20), s.provision("records", write*writes)
	bulkImage, bulkEnded := s.image(256<<20, realdata.Options{Seed: 1}), make(chan error, 1)
	ctx, stopLoad := context.WithCancel(s.ctx)
	defer stopLoad()
	go func() { bulkEnded <- bulk.WriteImage(ctx, bulkImage) }()

	// qemu-io reports each write once it is acknowledged. They cover parts of blocks at both ends.
	span := func(verb string, n int) string {
		return fmt.Sprintf("%s -P %d %d %d", verb, 1+n%255, n*write+512, write-1024)
	}
	var script strings.Builder
	for n := range writes {
		fmt.Fprintln(&script, span("write", n))
	}
	writer := exec.CommandContext(ctx, "qemu-io", "--image-opts", records.ImageOpts())
	writer.Stdin = strings.NewReader(script.String())
	reports, err := writer.StdoutPipe()
	s.ok(err)
	s.ok(writer.Start())
	var acknowledged []string
	for lines := bufio.NewScanner(reports); lines.Scan(); {
		if strings.Contains(lines.Text(), "wrote ") {
			if acknowledged = append(acknowledged, span("read", len(acknowledged))); len(acknowledged) == killAfter {
				s.Kill()
				stopLoad()
			}
		}
	}
	if err := writer.Wait(); len(acknowledged) < killAfter || len(acknowledged) == writes {
		t.Fatalf("the kill did not fall within the load: %d writes, then %v", len(acknowledged), err)
	}
	t.Logf("the bulk copy ended with: %v", <-bulkEnded)

	s.removeDrives(1, 4)
	s.restart()
	s.ok(records.IO(s.ctx, acknowledged...))
	s.verify(tree)
	s.await("healthy")
	if _, err := os.Stat(s.DrivePath(1)); err == nil || !slices.Equal(s.list("/alerts", "kind"), []string{"drive_missing", "drive_missing"}) {
		t.Fatal("a missing file was made again, or raised no alert")
	}
	s.finish()
}

// spoil writes garbage over each span of a drive that pick returns true for, from an offset on.
func (s *scene) spoil(n int, from, span int64, pick func() bool) {
	s.t.Helper()
	file, err := os.OpenFile(s.DrivePath(n), os.O_WRONLY, 0)
	s.ok(err)
	garbage := rand.NewChaCha8([32]byte{byte(n)})
	for at := from; at+span <= driveSize && err == nil; at += span {
		if pick() {
			_, err = io.CopyN(io.NewOffsetWriter(file, at), garbage, span)
		}
	}
	s.ok(errors.Join(err, file.Close()))
}

func TestTwoDrivesWhollyOverwritten(t *testing.T) {
	s := serve(t)
	tree := s.fill("tree", s.goTree())
	s.Kill()
	for _, n := range []int{0, 3} {
		s.spoil(n, 0, 1<<20, func() bool { return true })
	}
	s.restart()
	s.verify(tree)
	for _, n := range []int{0, 3} {
		s.job(fmt.Sprintf("/drives/drive%d.img/replace", n), harness.Object{"path": s.DrivePath(n), "overwrite": true})
	}
	s.await("healthy")
	if states := s.list("/drives", "state"); !slices.Equal(states, slices.Repeat([]string{"online"}, 6)) {
		t.Fatalf("after replacement the drives are %v", states)
	}
	s.verify(tree)
	s.finish()
}

func TestScatteredGarbageIsRepairedInPlace(t *testing.T) {
	const labels = 1 << 20
	s := serve(t)
	tree := s.fill("tree", s.goTree())
	s.ok(s.Stop())
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{2, 5} {
		s.spoil(n, labels, 3000, func() bool { return random.IntN(20) == 0 })
	}
	s.fails(s.Check(s.ctx), "damaged")

	s.restart()
	s.verify(tree)
	if !s.hasAlert("drive_repaired") {
		t.Fatal("the repairs raised no alert")
	}
	// The array's own scrub of the two drives may have left nothing to find.
	if found := s.job("/array/scrub", nil).Scrub; found.Lost != 0 || (found.Repaired > 0) != s.hasAlert("scrub_damage") {
		t.Fatalf("the scrub found %+v, which its alert does not match", found)
	}
	s.finish()

	s.removeDrives(0, 1)
	s.restart()
	s.verify(tree)
	s.await("healthy")
	s.finish()
}
