package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// mediumError is how QEMU shows an unrecovered read error.
const mediumError = "(0x1100)"

type byteRange struct{ Offset, Length int64 }

// losses reads the list in pages of one, and returns the ranges by name.
func (s *scene) losses() map[string][]byteRange {
	s.t.Helper()
	all := map[string][]byteRange{}
	for after := ""; ; {
		var page struct {
			Next  string
			Items []struct {
				Name   string
				Ranges []byteRange
			}
		}
		s.ok(s.Do(s.ctx, http.MethodGet, "/losses?limit=1&after="+strings.ReplaceAll(after, " ", "+"), nil, &page))
		for _, l := range page.Items {
			all[l.Name] = l.Ranges
		}
		if after = page.Next; after == "" {
			return all
		}
	}
}

func (s *scene) awaitLosses() map[string][]byteRange {
	s.t.Helper()
	s.until("the list of losses", func() bool { return s.hasAlert("volume_damaged") && !s.hasAlert("damage_pending") })
	return s.losses()
}

func (s *scene) awaitHealing() {
	s.t.Helper()
	s.until("the losses to heal", func() bool { return len(s.losses()) == 0 && !s.hasAlert("damage_pending") })
}

// verifyAllBut sees that the first lost range fails to read, and that all between the ranges is right.
func (s *scene) verifyAllBut(v filled, lost []byteRange) {
	s.t.Helper()
	info, err := os.Stat(v.image)
	if s.ok(err); len(lost) == 0 {
		s.t.Fatal("nothing is listed as lost")
	}
	s.fails(v.IO(s.ctx, fmt.Sprintf("read %d 512", lost[0].Offset)), mediumError)
	var from int64
	for _, r := range append(lost, byteRange{Offset: info.Size()}) {
		if part := fmt.Sprintf("driver=raw,offset=%d,size=%d,file.", from, r.Offset-from); r.Offset > from {
			_, err := harness.Run(s.ctx, "qemu-img", "compare", "--image-opts", part+"filename="+v.image, part+strings.ReplaceAll(v.ImageOpts(), ",", ",file."))
			s.ok(err)
		}
		from = r.Offset + r.Length
	}
}

// noise writes an image that does not compress, so that its bytes can be found on the drives.
func (s *scene) noise(size int) (path string, content []byte) {
	content, path = make([]byte, size), filepath.Join(s.t.TempDir(), "noise.img")
	_, _ = rand.NewChaCha8([32]byte{byte(size >> 20)}).Read(content) // never fails
	s.ok(os.WriteFile(path, content, 0o600))
	return path, content
}

// A place is where a page lies.
type place struct {
	drive  int
	offset int64
}

// tableRoots returns the copies of the root pages of a stopped array's container table, segment table, list of maps and catalog.
func (s *scene) tableRoots() (roots [][]place, l label.Label) {
	s.t.Helper()
	d, err := drive.Open(s.DrivePath(0))
	s.ok(err)
	defer d.Close()
	l, err = label.Read(d)
	s.ok(err)
	for _, at := range []int{20, 60, 116, 156} { // as docs/internals/format.md lays out the checkpoint
		var copies []place
		for c := range slices.Chunk(l.Checkpoint[at+4:][:5*6], 6) {
			if number := binary.LittleEndian.Uint32(c[1:]); number != 0 {
				copies = append(copies, place{int(c[0]), int64(number) * block})
			}
		}
		roots = append(roots, copies)
	}
	return roots, l
}

func TestTablesOutliveTwoDrivesAndABadSector(t *testing.T) {
	s := serve(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	roots, _ := s.tableRoots()
	gone := []int{roots[1][0].drive, roots[1][1].drive}
	for _, copies := range roots[1:] {
		left := slices.DeleteFunc(slices.Clone(copies), func(p place) bool { return slices.Contains(gone, p.drive) })
		for _, p := range left[:3-(len(copies)-len(left))] { // each loses three, wherever it lies
			s.ok(harness.Spoil(s.DrivePath(p.drive), p.offset, 512))
		}
	}
	s.removeDrives(gone...)
	s.restart()
	s.verify(db)
	s.await("healthy")
	s.finish()
}

func TestABadSectorBeyondParityCostsOnlyItsBlocks(t *testing.T) {
	const spot = 5<<20 + 1000
	s := serveForCLI(t)
	image, content := s.noise(16 << 20)
	db, other := s.fill("db", image), s.fill("other", s.smallImage(1))
	s.cli("snapshot create db@monday")
	s.ok(s.Stop())
	gone, err := s.SpoilBeyondParity(content[spot:][:32])
	s.ok(err)

	s.restart()
	s.await("healthy")
	lost := s.awaitLosses()
	var total int64
	for _, r := range lost["db"] {
		total += r.Length
	}
	if !slices.ContainsFunc(lost["db"], func(r byteRange) bool { return r.Offset <= spot && spot < r.Offset+r.Length }) ||
		total > 4<<20 || !slices.Equal(lost["db"], lost["db@monday"]) {
		t.Fatalf("the losses are %v", lost)
	}
	first := lost["db"][0]
	s.cli("alert list", "volume db has lost", fmt.Sprintf("%d-%d", first.Offset, first.Offset+first.Length-1), "db@monday", "backup")
	s.cli("losses", "volume db", "snapshot db@monday", fmt.Sprint(first.Offset))
	s.cli("array metrics", fmt.Sprintf(`basalt_volume_lost_bytes{volume="db"} %d`, total), "basalt_array_lost_bytes")
	s.cli("array", "see basalt losses")
	s.verifyAllBut(db, lost["db"])
	if s.cliFails("array scrub", "data is lost in volume db, snapshot db@monday"); lost["other"] == nil {
		s.verify(other)
	}

	target, err := s.AttachNamespace(s.ctx, "db@monday")
	s.ok(err)
	host, err := nvmehost.Connect(target, nvmehost.Options{}, 1)
	s.ok(err)
	s.fails(host.Queues[0].Must(target.Read(make([]byte, block), first.Offset)), "0x281") // Unrecovered Read Error
	host.Close()
	s.ok(s.Detach(s.ctx, "db@monday", harness.NVMeHost))

	for _, n := range gone {
		s.cli(fmt.Sprintf("drive remove -y drive%d.img", n), "done")
	}
	s.ok(s.Stop())
	s.fails(s.Check(s.ctx), " db")
	s.restart()
	s.ok(db.WriteImage(s.ctx, db.image))
	s.ok(other.WriteImage(s.ctx, other.image))
	s.until("the alert to be for the snapshot", func() bool { return strings.Contains(s.cli("alert list"), "volume db is whole") })
	s.cli("snapshot delete -y db@monday")
	s.awaitHealing()
	s.until("the scrub's alert to end", func() bool { return !strings.Contains(s.cli("alert list"), "critical") })
	s.verify(db, other)
	s.collect(false)
	s.finish()
}

// spoilAllButTables costs every block and every page of every map.
func (s *scene) spoilAllButTables() {
	s.t.Helper()
	roots, l := s.tableRoots()
	size := l.Layout.UnitSize
	for n := range 6 {
		content, err := os.ReadFile(s.DrivePath(n))
		s.ok(err)
		for at := 1<<20 + l.Layout.RingSize; at+size <= driveSize; at += size {
			hasTable := slices.ContainsFunc(slices.Concat(roots...), func(p place) bool { return p.drive == n && at <= p.offset && p.offset < at+size })
			if !hasTable && bytes.Count(content[at:][:size], []byte{0}) < int(size) {
				s.ok(harness.Spoil(s.DrivePath(n), at, int(size)))
			}
		}
	}
}

func TestWhatHasLostItsWholeMapCanBeUsedAgain(t *testing.T) {
	const size = 1<<20 + 512 // it ends inside a block, and inside a page of its map
	s := serveForCLI(t)
	image, _ := s.noise(size)
	db, grown := s.fill("db", image), s.fill("grown", image)
	s.cli("snapshot create db@monday")
	s.cli("volume create old --source db")
	s.cli("volume delete -y old")
	cache := s.newCache("web", true)
	cache.change(1)
	s.ok(s.Stop())
	s.spoilAllButTables()

	s.restart()
	s.cliFails("array scrub", "data is lost")
	s.cli("volume set grown --size 2MiB")
	s.ok(grown.IO(s.ctx, "read -P 0 1028K 1020K"))
	clone, err := s.Clone(s.ctx, "db@monday", "same")
	s.ok(err)
	s.fails(clone.IO(s.ctx, "read 0 4K"), mediumError)
	s.cli("volume create larger --source db@monday --size 2MiB")
	larger, err := s.Attach(s.ctx, "larger")
	s.ok(err)
	s.ok(larger.IO(s.ctx, "read -P 0 1028K 1020K"))
	lost := s.awaitLosses()
	for _, name := range []string{"db", "db@monday", "old"} {
		if !slices.Equal(lost[name], []byteRange{{0, size}}) {
			t.Fatalf("the losses are %v", lost)
		}
	}
	s.cli("losses", "deleted volume old", "cache web")
	s.cli("alert list", "cache_down", "basalt cache empty web", "deleted volume old has lost", "purge it")

	s.cli("cache empty -y web", "serving")
	cache.change(2)
	s.ok(db.WriteImage(s.ctx, image))
	for _, volume := range []string{"grown", "same", "larger"} {
		s.purge(volume)
	}
	s.cli("volume purge -y old")
	s.cli("snapshot delete -y db@monday")
	s.awaitHealing()
	s.until("the scrub's alert to end", func() bool { return !strings.Contains(s.cli("alert list"), "critical") })
	s.collect(false)
	s.finish() // which also finds what is still lost beyond the volume's end
	s.restart()
	s.verify(db)
	cache.check(false)
}

func TestADriveThatNeedsManyRepairsIsNamedAndScrubbed(t *testing.T) {
	s := serveForCLI(t)
	image, content := s.noise(16 << 20)
	db, unread := s.fill("db", image), s.fill("unread", s.smallImage(2))
	s.ok(s.Stop())
	n, _, err := s.FindStored(content[5<<20:][:32])
	s.ok(err)
	s.ok(harness.Spoil(s.DrivePath(n), 1<<20, 255<<20)) // all that it holds, but for its labels

	s.restart()
	s.verify(db)
	s.cli("alert list", "drive_repaired", fmt.Sprintf("drive%d.img has held wrong bytes", n))
	s.until("the drive's scrub", func() bool { return !s.hasAlert("drive_suspect") })
	s.finish() // its parity, and what nobody has read, are right again

	s.restart()
	s.cli("drive list", "repairs since a scrub")
	s.cli("array scrub", "0 repaired")
	s.cli("alert list", "No alerts")
	s.verify(unread)
}

func TestAJournalIsReplayedWithinLessMemoryThanWroteIt(t *testing.T) {
	const budget, write, writes = 128 << 20, 32 << 10, 6000
	s := serve(t, "--drive-size", "16GiB", "--memory", "8GiB")
	s.ok(s.Set(s.ctx, harness.Object{"write_policy": "async"}))
	// Only small writes are staged, and so lie in the journal whole. These are too few to bring on a checkpoint.
	db := s.provision("db", writes*write)
	_, err := harness.Run(s.ctx, "qemu-img", "bench", "-w", "--pattern=7", "-d", "32", "-s", fmt.Sprint(write), "-c", fmt.Sprint(writes), "--image-opts", db.ImageOpts())
	s.ok(err)
	s.Kill()

	s.start(s.Dir, "--memory", fmt.Sprint(budget))
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID()))
	s.ok(err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	peak, err := strconv.Atoi(strings.Fields(line)[0])
	if s.ok(err); peak<<10 > budget {
		t.Errorf("it took %d MiB to start", peak>>10)
	}
	t.Logf("the peak was %d MiB", peak>>10)
	db.Portal = s.Portal
	s.ok(db.IO(s.ctx, fmt.Sprintf("read -P 7 0 %d", writes*write)))
}
