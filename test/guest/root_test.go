package guest

import (
	"debug/elf"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"

	"github.com/u-root/u-root/pkg/cpio"

	"github.com/basalt-storage/basalt/image/linux"
)

const (
	kernelDir = "../../build/kernel"
	// userlandDir holds the Makefile's GUEST_PACKAGES.
	userlandDir = "../../build/guest"
	loader      = "ld-linux-x86-64.so.2"
)

// initScript answers each line on the second serial port with the command's output, a NUL and its status.
const initScript = `#!/usr/bin/busybox sh
/usr/bin/busybox mkdir -p /bin /proc /sys /run/lock /tmp
/usr/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
printf '\0%d\n' 0
while read -r command; do
	(set -eo pipefail; eval "$command") </dev/null 2>&1
	printf '\0%d\n' $?
done
`

// A root is the files of a guest's root filesystem, by path.
type root struct {
	t     *testing.T
	files map[string]cpio.Record
}

func (r root) add(name, content string) { r.files[name] = cpio.StaticFile(name, content, 0o755) }

// addPackaged takes the first file that a pattern finds in Debian's packages, and the libraries that it needs.
func (r root) addPackaged(name string, patterns ...string) {
	if _, done := r.files[name]; done {
		return
	}
	source := packaged(r.t, patterns...)
	content, err := os.ReadFile(source)
	must(r.t, err)
	r.add(name, string(content))
	object, err := elf.Open(source)
	if err != nil {
		return // a script or settings
	}
	defer object.Close()
	libraries, err := object.ImportedLibraries()
	must(r.t, err)
	for _, library := range libraries {
		r.addLibrary("usr/lib", library)
	}
}

func (r root) addLibrary(dir, name string) {
	r.addPackaged(path.Join(dir, name), "usr/lib/x86_64-linux-gnu/"+name, "usr/lib/x86_64-linux-gnu/systemd/"+name, "usr/lib/"+name)
}

// addModules returns the modules' paths in an order in which they load.
func (r root) addModules(all []linux.Module, names []string) (paths []string) {
	for _, name := range names {
		file := "modules/" + name + ".ko"
		i := slices.IndexFunc(all, func(m linux.Module) bool { return m.Name == name })
		if _, done := r.files[file]; !done && i >= 0 { // or it is built in
			r.add(file, string(all[i].Code))
			paths = append(append(paths, r.addModules(all, all[i].Depends)...), "/"+file)
		}
	}
	return paths
}

// packaged returns the path of a regular file. Links to elsewhere on this machine are passed over.
func packaged(t *testing.T, patterns ...string) string {
	userland, err := os.OpenRoot(userlandDir)
	must(t, err)
	defer userland.Close()
	for _, pattern := range patterns {
		matches, err := fs.Glob(userland.FS(), pattern)
		must(t, err)
		for _, match := range matches {
			if _, err := userland.Stat(match); err == nil {
				return filepath.Join(userlandDir, match)
			}
		}
	}
	t.Fatalf("%s has none of %v", userlandDir, patterns)
	return ""
}

// pack writes a guest's initramfs, and says which modules to load.
func (d description) pack(t *testing.T, kernel linux.Kernel) (initramfs string, modules []string) {
	r := root{t, map[string]cpio.Record{}}
	r.add("init", initScript)
	r.add("etc/passwd", "root:x:0:0::/:/bin/sh\n")
	r.addLibrary("lib64", loader)
	for _, name := range append([]string{"busybox"}, d.programs...) {
		r.addPackaged("usr/bin/"+name, "*bin/"+name, "usr/*bin/"+name)
	}
	for _, pattern := range d.settings {
		packaged(t, pattern) // there must be one
		names, err := fs.Glob(os.DirFS(userlandDir), pattern)
		must(t, err)
		for _, name := range names {
			r.addPackaged(name, name)
		}
	}
	for _, name := range d.libraries {
		r.addLibrary("usr/lib", name)
	}
	for name, content := range d.files {
		r.add(name, content)
	}
	names := append([]string{"virtio_net"}, d.modules...)
	all, err := kernel.Modules(names)
	must(t, err)
	modules = r.addModules(all, names)

	packed, err := linux.Initramfs(slices.Collect(maps.Values(r.files)))
	must(t, err)
	initramfs = filepath.Join(t.TempDir(), "initramfs")
	must(t, os.WriteFile(initramfs, packed, 0o600))
	return initramfs, modules
}
