package guest

import (
	"crypto/md5"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const (
	volumeSize = 1 << 30
	// outage is long enough for a host to notice, and to try to reconnect.
	outage = 5 * time.Second
)

// A kind of filesystem has commands that take its device.
type kind struct{ name, format, check, grow string }

var kinds = []kind{
	// Tables are written at once, so that nothing is still being written when space is measured.
	{"ext4", "/usr/bin/mke2fs -q -t ext4 -E lazy_itable_init=0", "e2fsck -fn", "resize2fs"},
	{"xfs", "mkfs.xfs -q", "xfs_repair -n", "xfs_growfs"},
}

// withFilesystems adds what the methods of filesystem need, with real files in /tree and their sums in /sums.
func (d description) withFilesystems(t *testing.T) description {
	d.modules = append([]string{"crc32c_generic", "ext4", "xfs"}, d.modules...)
	d.programs = append(d.programs, "mke2fs", "e2fsck", "resize2fs", "mkfs.xfs", "xfs_repair", "xfs_growfs", "fstrim")
	d.settings = append(d.settings, "etc/mke2fs.conf")

	goroot, err := harness.Run(t.Context(), "go", "env", "GOROOT")
	must(t, err)
	tree := os.DirFS(filepath.Clean(strings.TrimSpace(goroot)))
	for _, top := range []string{"bin/go", "src/net/http"} {
		must(t, fs.WalkDir(tree, top, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := fs.ReadFile(tree, name)
			d.files[path.Join("tree", name)] = string(content)
			d.files["sums"] += fmt.Sprintf("%x  %s\n", md5.Sum(content), name)
			return err
		}))
	}
	return d
}

// A filesystem is on a volume of the same name, and mounted at that name. It knows no protocol.
type filesystem struct {
	kind
	*guest
	array  *harness.Server
	device string
}

func (f filesystem) create() {
	f.run("%s %s; mkdir /%s", f.format, f.device, f.name)
	f.mount()
}

func (f filesystem) mount() { f.run("mount -t %s %s /%[1]s", f.name, f.device) }

// verify checks the filesystem, and then copies of the tree, with nothing left in the guest's cache.
func (f filesystem) verify(copies ...string) {
	f.run("umount /%s; echo 3 >/proc/sys/vm/drop_caches; %s %s", f.name, f.check, f.device)
	f.mount()
	for _, name := range copies {
		f.run("cd /%s/%s; md5sum -cs /sums", f.name, name)
	}
}

// written is how much of the volume is mapped.
func (f filesystem) written() int64 {
	_, err := f.array.RunJob(f.t.Context(), http.MethodPost, "/array/collect", harness.Object{})
	must(f.t, err)
	var volume struct {
		Written int64 `json:"written_bytes"`
	}
	must(f.t, f.array.Do(f.t.Context(), http.MethodGet, "/volumes/"+f.name, nil, &volume))
	return volume.Written
}

// trim deletes a copy of the tree, and wants its space back on the array.
func (f filesystem) trim(name string) {
	size := f.number("cd /%s; du -sk %s | cut -f1", f.name, name) << 10
	f.run("rm -r /%s/%s; umount /%[1]s", f.name, name) // XFS frees blocks in the background until then
	f.mount()
	before := f.written()
	f.run("/usr/bin/fstrim /%s", f.name)
	freed := before - f.written()
	f.t.Logf("%s: fstrim gave back %d KiB for %d KiB of files", f.name, freed>>10, size>>10)
	if freed < size*9/10 {
		f.t.Errorf("%s: too little space came back", f.name)
	}
}

// enlarge doubles the volume while it is mounted. rescan is what the protocol needs for the guest to notice.
func (f filesystem) enlarge(rescan func()) {
	must(f.t, f.array.Do(f.t.Context(), http.MethodPatch, "/volumes/"+f.name, harness.Object{"size": 2 * volumeSize}, nil))
	rescan()
	f.await("test $(blockdev --getsize64 %s) = %d", f.device, 2*volumeSize)
	f.run("%s %s", f.grow, f.device)
	if size := f.number("echo $(($(stat -fc '%%b*%%S' /%s)))", f.name); size < volumeSize*3/2 {
		f.t.Errorf("%s has %d bytes after growing", f.name, size)
	}
}

// copyThroughCrash kills and restarts the array while each filesystem is taking a copy of the tree.
func copyThroughCrash(t *testing.T, filesystems []filesystem, name string) {
	array := filesystems[0].array
	hostWrites := func() int64 {
		status, err := array.Array(t.Context())
		must(t, err)
		return status.HostWrittenBytes
	}
	before := hostWrites()
	for _, f := range filesystems {
		// With sync, the array has acknowledged a part of the copy by the time that it dies.
		f.run("mount -o remount,sync /%s", f.name)
		f.run("(set +e; cp -r /tree /%s/%s; echo $? >/tmp/%[1]s) >/dev/console 2>&1 &", f.name, name)
	}
	eventually(t, func() error {
		if taken := hostWrites() - before; taken < 8<<20 {
			return fmt.Errorf("the array has taken only %d bytes", taken)
		}
		return nil
	})
	array.Kill()
	time.Sleep(outage)
	for _, f := range filesystems {
		f.run("test ! -e /tmp/%s", f.name) // the copy has neither finished nor failed
	}
	must(t, array.Restart(t.Context()))
	for _, f := range filesystems {
		f.run("mount -o remount,async /%s", f.name)
		if status := f.await("grep . /tmp/%s", f.name); status != "0" {
			t.Errorf("%s: cp ended with status %s", f.name, status)
		}
	}
}
