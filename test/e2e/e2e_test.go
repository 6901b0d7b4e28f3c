// Package e2e tests the built program as its users meet it, with QEMU's and libiscsi's tools.
package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	driveSize = 256 << 20
	// patience bounds a whole test, on a slow and busy machine.
	patience = 5 * time.Minute
)

var small = []string{"--drive-size", fmt.Sprint(driveSize), "--memory", "256MiB"}

// shared holds what several tests use, and goes when the last has finished.
var shared string

func TestMain(m *testing.M) {
	var err error
	if shared, err = os.MkdirTemp("", "basalt-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(shared)
	m.Run()
}

var goTreeImage = sync.OnceValues(func() (string, error) {
	path := filepath.Join(shared, "go.img")
	return path, harness.MakeGoTreeImage(context.Background(), path)
})

// A scene is one test's server, with short words for what tests do to it.
type scene struct {
	*harness.Server
	t   *testing.T
	ctx context.Context
}

func newScene(t *testing.T) *scene {
	harness.Require(t, "qemu-img", "qemu-io", "iscsi-ls", "iscsi-inq", "iscsi-readcapacity16", "mke2fs")
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return &scene{t: t, ctx: ctx}
}

// serve starts an array of six small drives, unless args say otherwise.
func serve(t *testing.T, args ...string) *scene {
	s := newScene(t)
	s.start(t.TempDir(), args...)
	return s
}

func (s *scene) start(dir string, args ...string) {
	s.t.Helper()
	s.Server = harness.Serve(s.t, "", dir, slices.Concat(small, args)...)
}

func (s *scene) ok(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *scene) fails(err error, words string) {
	s.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		s.t.Fatalf("got %v, want an error that says %q", err, words)
	}
}

// finish stops the server, and checks its drives.
func (s *scene) finish() {
	s.t.Helper()
	s.ok(s.Stop())
	s.ok(s.Check(s.ctx))
}

func (s *scene) restart() {
	s.t.Helper()
	s.ok(s.Restart(s.ctx))
}

func (s *scene) do(route string, body harness.Object) {
	s.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	s.ok(s.Do(s.ctx, method, path, body, nil))
}

func (s *scene) job(path string, body harness.Object) harness.Job {
	s.t.Helper()
	job, err := s.RunJob(s.ctx, http.MethodPost, path, body)
	s.ok(err)
	return job
}

func (s *scene) array() harness.Array {
	s.t.Helper()
	array, err := s.Array(s.ctx)
	s.ok(err)
	return array
}

func (s *scene) collect(deep bool) harness.Array {
	s.t.Helper()
	s.job("/array/collect", harness.Object{"deep": deep})
	return s.array()
}

func (s *scene) await(state string) {
	s.t.Helper()
	s.ok(harness.Eventually(s.ctx, func() error {
		if array := s.array(); array.State != state {
			return fmt.Errorf("the array is not %s: %+v", state, array)
		}
		return nil
	}))
}

// list returns one field of each item of a list.
func (s *scene) list(path, field string) (values []string) {
	s.t.Helper()
	var page struct{ Items []harness.Object }
	s.ok(s.Do(s.ctx, http.MethodGet, path, nil, &page))
	for _, item := range page.Items {
		values = append(values, fmt.Sprint(item[field]))
	}
	return values
}

func (s *scene) provision(volume string, size int64) harness.Disk {
	s.t.Helper()
	disk, err := s.Provision(s.ctx, volume, size)
	s.ok(err)
	return disk
}

func (s *scene) purge(volume string) {
	s.t.Helper()
	s.do("DELETE /volumes/"+volume+"/attachments/"+harness.Host, nil)
	s.do("DELETE /volumes/"+volume+"?purge=true", nil)
}

// A filled volume has had an image written to it.
type filled struct {
	harness.Disk
	image string
}

func (s *scene) fill(volume, image string) filled {
	s.t.Helper()
	info, err := os.Stat(image)
	s.ok(err)
	disk := s.provision(volume, info.Size())
	s.ok(disk.WriteImage(s.ctx, image))
	return filled{disk, image}
}

func (s *scene) verify(volumes ...filled) {
	s.t.Helper()
	for _, v := range volumes {
		s.ok(v.CompareImage(s.ctx, v.image))
	}
}

func (s *scene) goTree() string {
	s.t.Helper()
	path, err := goTreeImage()
	s.ok(err)
	return path
}

// image writes a file of real data that does not repeat.
func (s *scene) image(size int64, options realdata.Options) string {
	s.t.Helper()
	stream, err := realdata.New(options)
	s.ok(err)
	content, path := make([]byte, size), filepath.Join(s.t.TempDir(), "data.img")
	stream.Fill(content, 0)
	s.ok(os.WriteFile(path, content, 0o600))
	return path
}

func (s *scene) smallImage(seed uint64) string { return s.image(16<<20, realdata.Options{Seed: seed}) }

func (s *scene) blankDrive(path string) string {
	s.t.Helper()
	s.ok(os.WriteFile(path, nil, 0o600))
	s.ok(os.Truncate(path, driveSize))
	return path
}

func (s *scene) removeDrives(numbers ...int) {
	s.t.Helper()
	for _, n := range numbers {
		s.ok(os.Remove(s.DrivePath(n)))
	}
}

func (s *scene) digest(paths ...string) string {
	s.t.Helper()
	sum := sha256.New()
	for _, path := range paths {
		file, err := os.Open(path)
		s.ok(err)
		_, err = io.Copy(sum, file)
		file.Close()
		s.ok(err)
	}
	return string(sum.Sum(nil))
}

// basalt runs the program to its end.
func (s *scene) basalt(args ...string) (string, error) {
	s.t.Helper()
	binary, err := harness.Binary()
	s.ok(err)
	return harness.Run(s.ctx, binary, args...)
}
