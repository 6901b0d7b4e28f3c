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
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
	"github.com/basalt-storage/basalt/test/realdata"
)

// serveRelease1 is serve with the last release that wrote format 1.
func serveRelease1(t *testing.T, args ...string) *scene {
	s := newScene(t)
	s.Server = harness.Serve(t, harness.Release1(t, "basalt"), t.TempDir(), slices.Concat(small, args)...)
	return s
}

func (s *scene) upgrade() {
	s.t.Helper()
	s.Program = ""
	if s.restart(); !strings.Contains(s.Log(), "raising the drives' format") {
		s.t.Error("the log does not say that the format is raised")
	}
}

func (s *scene) drivePaths() []string {
	paths, err := filepath.Glob(filepath.Join(s.Dir, "drive*.img"))
	s.ok(err)
	return paths
}

// containerPages is how many pages of rows the container table has, by a drive of format 1.
func (s *scene) containerPages() uint32 {
	var d drive.Drive
	s.ok(harness.Eventually(s.ctx, func() (err error) { // a killed server's lock may linger
		d, err = drive.Open(s.DrivePath(0))
		return err
	}))
	defer d.Close()
	l, err := label.Read(d)
	if s.ok(err); l.Version != 1 {
		s.t.Fatalf("the drives have format %d", l.Version)
	}
	return binary.LittleEndian.Uint32(l.Checkpoint[20:])
}

const (
	busyVolume = 8 << 20
	// Each writer goes through rounds of this many writes, each with a change of mode and a snapshot.
	writesInRound = 100
	leastRounds   = 3
)

// A writer keeps a volume busy until the server dies, and remembers what was acknowledged.
type writer struct {
	*scene
	volume string
	rounds atomic.Int64
	// acknowledged is by volume or snapshot. attempted is the volume, had the last write been made.
	acknowledged map[string][]byte
	attempted    []byte
}

func (s *scene) startWriter(running *sync.WaitGroup, seed uint64) *writer {
	w := &writer{scene: s, volume: fmt.Sprint("busy", seed), attempted: make([]byte, busyVolume)}
	w.acknowledged = map[string][]byte{w.volume: make([]byte, busyVolume)}
	s.do("POST /volumes", harness.Object{"name": w.volume, "size": busyVolume})
	target, err := s.AttachNamespace(s.ctx, w.volume)
	s.ok(err)
	host, err := nvmehost.Connect(target, nvmehost.Options{}, 1)
	s.ok(err)
	data, err := realdata.New(realdata.Options{Seed: seed})
	s.ok(err)
	running.Go(func() {
		defer host.Close()
		random := rand.New(rand.NewPCG(seed, 0))
		for n := int64(0); n%writesInRound != 0 || w.beginRound() == nil; n++ {
			length := block * (1 + random.IntN(16))
			offset := block * random.IntN((busyVolume-length)/block)
			piece := w.attempted[offset:][:length]
			if data.Fill(piece, n*16*block); host.Queues[0].Must(target.Write(piece, int64(offset))) != nil {
				return
			}
			copy(w.acknowledged[w.volume][offset:], piece)
		}
	})
	return w
}

func (w *writer) beginRound() error {
	round := w.rounds.Add(1)
	if name := fmt.Sprint("round", round); round <= leastRounds+1 {
		if err := w.Do(w.ctx, http.MethodPost, "/volumes/"+w.volume+"/snapshots", harness.Object{"name": name}, nil); err != nil {
			return err
		}
		w.acknowledged[w.volume+"@"+name] = slices.Clone(w.attempted)
	}
	return w.Set(w.ctx, harness.Object{"write_policy": []string{"sync", "async"}[round%2]})
}

func (w *writer) check() {
	w.t.Helper()
	for name, want := range w.acknowledged {
		if err := w.Detach(w.ctx, name, harness.NVMeHost); harness.StatusOf(err) != http.StatusNotFound {
			w.ok(err)
		}
		target, err := w.AttachNamespace(w.ctx, name)
		w.ok(err)
		host, err := nvmehost.Connect(target, nvmehost.Options{}, 1)
		w.ok(err)
		got := make([]byte, busyVolume)
		for at := 0; at < busyVolume; at += 128 << 10 {
			w.ok(host.Queues[0].Must(target.Read(got[at:][:128<<10], int64(at))))
		}
		if host.Close(); !bytes.Equal(got, want) && (name != w.volume || !bytes.Equal(got, w.attempted)) {
			w.t.Errorf("%s is not what was acknowledged", name)
		}
	}
}

// keepSetting adds items until the server dies.
func (u *cacheUser) keepSetting() {
	c := u.connect()
	defer c.Close()
	for n := range 20_000 { // too few to be evicted
		key := fmt.Sprint("busy", n)
		value := strings.Repeat(key, 1+n%50)
		if c.Set(&memcache.Item{Key: key, Value: []byte(value)}) != nil {
			return
		}
		u.values[key] = value
	}
}

// killUnderLoad returns a check of all that the server acknowledged.
func (s *scene) killUnderLoad() (check func()) {
	settled := s.fill("settled", s.image(48<<20, realdata.Options{Seed: 9}))
	cache := s.newCache("web", true)
	cache.change(1)
	s.collect(false)
	var running sync.WaitGroup
	defer running.Wait()
	defer s.Kill()
	writers := []*writer{s.startWriter(&running, 1), s.startWriter(&running, 2)}
	running.Go(cache.keepSetting)
	s.ok(harness.Eventually(s.ctx, func() error {
		if rounds := min(writers[0].rounds.Load(), writers[1].rounds.Load()); rounds <= leastRounds {
			return fmt.Errorf("a writer is only in round %d", rounds)
		}
		return nil
	}))
	return func() {
		s.verify(settled)
		cache.check(false)
		for _, w := range writers {
			w.check()
		}
	}
}

func TestAnArrayThatRelease1LeftUnderLoadOpensWhole(t *testing.T) {
	for name, lost := range map[string][]int{"every drive": nil, "two lost": {1, 4}} {
		t.Run(name, func(t *testing.T) {
			s := serveRelease1(t)
			check := s.killUnderLoad()
			if pages := s.containerPages(); pages < 2 {
				t.Fatalf("a container table of %d pages has no page of pointers", pages)
			}
			s.removeDrives(lost...)
			s.upgrade()
			check()
			s.await("healthy")
			s.Kill()
			s.restart()
			check()
			s.finish()
		})
	}
}

func TestRelease1RefusesRaisedDrivesAndWritesNothing(t *testing.T) {
	s := serveRelease1(t)
	old, kept := s.Program, s.fill("kept", s.smallImage(1))
	s.ok(s.Stop())
	s.upgrade()
	s.ok(s.Stop())
	before := harness.LastWritten(t, s.drivePaths()...)

	s.Program = old
	s.restart()
	if array := s.array(); array.State != "failed" || !strings.Contains(array.Reason, "later release") {
		t.Errorf("the array is %s: %s", array.State, array.Reason)
	}
	s.fails(s.Do(s.ctx, http.MethodPost, "/array", harness.Object{}, nil), "409")
	if s.ok(s.Stop()); harness.LastWritten(t, s.drivePaths()...) != before {
		t.Error("the drives have changed")
	}
	s.Program = ""
	s.restart()
	s.verify(kept)
	s.finish()
}

func TestAnArrayThatRelease1FilledOpensAndCanBeEmptied(t *testing.T) {
	s := serveRelease1(t, "--drives", "3")
	noise := func(size int64, seed uint64) string {
		return s.image(size, realdata.Options{Seed: seed, Incompressible: 1})
	}
	usable := s.array().UsableBytes &^ (2*block - 1)
	kept := s.fill("kept", noise(usable/2, 1))
	s.refusedAsFull(s.provision("hog", usable), noise(usable, 2))
	s.Kill()

	s.upgrade()
	if array := s.array(); array.State != "healthy" || 10*array.StoredBytes < 9*usable {
		t.Fatalf("the array is %+v, want it healthy and nearly full", array)
	}
	s.verify(kept)
	s.purge("hog")
	s.verify(kept, s.fill("fresh", noise(32<<20, 3)))
	s.purge("kept")
	s.purge("fresh")
	if array := s.collect(false); 100*array.StoredBytes > usable {
		t.Errorf("with no volumes, %d bytes are stored", array.StoredBytes)
	}
	s.finish()
}

// Format 1 has only epochs to go by, and the copy's is the highest.
func TestADriveFromACopyThatRanOnDoesNotRollFormat1Back(t *testing.T) {
	s := serveRelease1(t)
	early := s.fill("early", s.smallImage(1))
	s.ok(s.Stop())
	aside := t.TempDir()
	_, err := harness.Run(s.ctx, "cp", append(s.drivePaths(), "--sparse=always", aside)...)
	s.ok(err)
	for n := range 5 {
		s.restart()
		s.do("POST /volumes", harness.Object{"name": fmt.Sprint("copied", n), "size": 1 << 20})
		s.ok(s.Stop())
	}
	stranger := filepath.Join(aside, "stranger")
	s.ok(os.Rename(s.DrivePath(0), stranger))
	for n := range 6 {
		s.ok(os.Rename(filepath.Join(aside, filepath.Base(s.DrivePath(n))), s.DrivePath(n)))
	}
	s.restart()
	late := s.fill("late", s.smallImage(2))
	s.ok(s.Stop())
	s.ok(os.Rename(stranger, s.DrivePath(0)))

	before := harness.LastWritten(t, s.drivePaths()...)
	s.Program = ""
	s.restart()
	if array := s.array(); array.State != "failed" || !strings.Contains(array.Reason, "different histories") {
		t.Errorf("the array is %s: %s", array.State, array.Reason)
	}
	if s.ok(s.Stop()); harness.LastWritten(t, s.drivePaths()...) != before {
		t.Error("a drive was written to while the history was in doubt")
	}
	s.removeDrives(0)
	s.upgrade()
	if volumes := s.list("/volumes", "name"); !slices.Equal(volumes, []string{"early", "late"}) {
		t.Fatalf("the volumes are %v", volumes)
	}
	s.verify(early, late)
	s.await("healthy")
	s.Kill()
	s.restart()
	s.verify(early, late)
	s.finish()
}
