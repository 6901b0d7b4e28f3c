package e2e

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/harness"
)

const block = golden.BlockSize

var makeGolden = flag.String("make-golden", "", "write a new golden array to this file")

func TestTheGoldenArrayOpensWhole(t *testing.T) {
	for name, lost := range map[string][]int{"every drive": nil, "two lost": {0, 3}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.openGolden(func(drives []*os.File) {
				for _, n := range lost {
					s.ok(os.Remove(drives[n].Name()))
				}
			})
			for volume, step := range golden.Steps {
				s.expectGolden(volume, step)
			}
			s.ok(s.Do(s.ctx, http.MethodPost, "/login", harness.Object{"name": "ann", "password": "a golden password"}, nil))
			s.ok(s.Do(s.ctx, http.MethodGet, "/schedules/nightly", nil, nil))
			var host struct{ Attachments []struct{ NSID int } }
			if s.ok(s.Do(s.ctx, http.MethodGet, "/hosts/"+harness.NVMeHost, nil, &host)); fmt.Sprint(host) != "{[{1}]}" {
				t.Errorf("the NVMe host is %+v", host)
			}
			var cache struct{ Listen string }
			s.ok(s.Do(s.ctx, http.MethodPatch, "/caches/web", harness.Object{"listen": "127.0.0.1:0"}, &cache))
			(&cacheUser{scene: s, address: cache.Listen, values: map[string]string{"early": string(golden.Prose(5, 3000)), "late": string(golden.Prose(6, 9000)), "gone": ""}}).check(false)
			if s.ok(s.Stop()); lost == nil {
				s.ok(s.Check(s.ctx))
			}
		})
	}
}

func TestTheGoldenArrayNeedsItsJournal(t *testing.T) {
	s := newScene(t)
	s.openGolden(func(drives []*os.File) {
		for _, d := range drives {
			_, err := d.WriteAt(make([]byte, 8<<20), 1<<20)
			s.ok(err)
		}
	})
	s.expectGolden("main", 3)
}

func (s *scene) startGolden(dir string) {
	args := []string{"--memory", "256MiB"}
	for n := range golden.Drives {
		args = append(args, "--drive", golden.Path(dir, n))
	}
	s.Server = harness.Serve(s.t, "", dir, args...)
}

func (s *scene) blankDrives(dir string) (paths []string) {
	for n := range golden.Drives {
		d, err := os.Create(golden.Path(dir, n))
		s.ok(err)
		s.ok(errors.Join(d.Truncate(driveSize), d.Close()))
		paths = append(paths, d.Name())
	}
	return paths
}

func (s *scene) openGolden(tamper func(drives []*os.File)) {
	dir := s.t.TempDir()
	paths, err := golden.Unpack(dir)
	s.ok(err)
	var drives []*os.File
	for _, path := range paths {
		d, err := os.OpenFile(path, os.O_RDWR, 0)
		s.ok(err)
		s.t.Cleanup(func() { d.Close() })
		drives = append(drives, d)
	}
	tamper(drives)
	s.startGolden(dir)
}

func (s *scene) file(content []byte) string {
	path := filepath.Join(s.t.TempDir(), "content")
	s.ok(os.WriteFile(path, content, 0o600))
	return path
}

func (s *scene) expectGolden(volume string, step int) {
	s.t.Helper()
	if err := s.Detach(s.ctx, volume, harness.Host); harness.StatusOf(err) != http.StatusNotFound {
		s.ok(err)
	}
	disk, err := s.Attach(s.ctx, volume)
	s.ok(err)
	s.ok(disk.CompareImage(s.ctx, s.file(golden.Content(step))))
}

func TestMakeGolden(t *testing.T) {
	if *makeGolden == "" {
		t.Skip("only a new format needs this: -args -make-golden FILE")
	}
	s, dir := newScene(t), filepath.Join(os.TempDir(), "golden") // drives remember their paths
	s.ok(os.Mkdir(dir, 0o700))
	defer os.RemoveAll(dir)
	drives := s.blankDrives(dir)
	s.startGolden(dir)
	s.fillGolden()
	s.Kill()

	packed, err := golden.Pack(drives)
	s.ok(err)
	s.ok(os.WriteFile(*makeGolden, packed, 0o600))
}

func (s *scene) fillGolden() {
	post := func(path string, body harness.Object) { s.ok(s.Do(s.ctx, http.MethodPost, path, body, nil)) }
	if status, err := s.Array(s.ctx); err == nil && status.State == "unconfigured" {
		post("/array", nil)
	}
	disk, err := s.Provision(s.ctx, "main", golden.VolumeSize)
	s.ok(err)
	write := func(n int) {
		c := golden.Changes[n]
		s.ok(disk.IO(s.ctx, fmt.Sprintf("write -s %s %d %d", s.file(c.Data), c.Offset, len(c.Data))))
	}
	cache := s.newCache("web", true)
	set := func(key string, value []byte) { s.ok(cache.connect().Set(&memcache.Item{Key: key, Value: value})) }

	write(0)
	write(1)
	post("/volumes/main/snapshots", harness.Object{"name": "early"})
	stored := func(deep bool) int64 {
		_, err := s.RunJob(s.ctx, http.MethodPost, "/array/collect", harness.Object{"deep": deep})
		status, statusErr := s.Array(s.ctx)
		s.ok(errors.Join(err, statusErr))
		return status.StoredBytes
	}
	if before, after := stored(false), stored(true); after >= before {
		s.t.Fatalf("there are no deep frames: %d bytes became %d", before, after)
	}
	write(2)
	post("/volumes", harness.Object{"name": "clone", "source": "main"})
	post("/volumes", harness.Object{"name": "modern", "size": golden.VolumeSize})
	post("/users", harness.Object{"name": "ann", "password": "a golden password", "role": "administrator"})
	post("/schedules", harness.Object{"name": "nightly", "volumes": []string{"main"}, "every": "1d", "keep": 7, "paused": true})
	_, err = s.AttachNamespace(s.ctx, "modern")
	s.ok(err)
	set("early", golden.Prose(5, 3000))
	set("gone", golden.Prose(5, 10))
	s.ok(errors.Join(s.Stop(), s.Restart(s.ctx), s.Set(s.ctx, harness.Object{"write_policy": "sync"})))

	write(3)
	post("/volumes/main/snapshots", harness.Object{"name": "late"})
	s.ok(s.Set(s.ctx, harness.Object{"write_policy": "async"}))
	write(4)
	s.ok(disk.IO(s.ctx, fmt.Sprint("write -z -u 0 ", len(golden.Changes[5].Data))))
	set("late", golden.Prose(6, 9000))
	s.ok(cache.connect().Delete("gone"))
}
