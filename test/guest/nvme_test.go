package guest

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const nvmePort = 4420

var nvmeAddress = fmt.Sprintf("-t tcp -a %s -s %d", arrayAddress, nvmePort)

// TestLinuxOverNVMe follows docs/tasks/hosts.md, with the kernel's nvme-tcp and Debian's nvme-cli.
func TestLinuxOverNVMe(t *testing.T) {
	t.Parallel()
	array := startArray(t, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort))
	namespaces := map[string]uint32{}
	attach := func(volume string) {
		target, err := array.AttachNamespace(t.Context(), volume)
		must(t, err)
		namespaces[volume] = target.Namespace
	}
	for _, k := range kinds {
		must(t, array.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": k.name, "size": volumeSize}, nil))
	}
	attach(kinds[0].name)
	narrowed := startNarrower(t, array.NVMePortal)
	g := boot(t, description{files: map[string]string{}, forwards: map[int]string{narrowedPort: narrowed}}.withNVMe(array).withFilesystems(t))
	line := connectLine(t, array, kinds[0].name)
	subsystem := discover(g, array)

	g.run("%s", strings.TrimSuffix(line, " --disable-sqflow")) // as Linux is by default
	first := filesystem{kinds[0], g, array, findNamespace(g, namespaces[kinds[0].name])}
	first.create()
	g.run("cp -r /tree /%s/first; umount /%[1]s; nvme disconnect -n %s", first.name, subsystem)

	line = authTrial{g, array, first.name, subsystem}.perform() // all that follows is authenticated
	g.run("%s --hdr-digest --data-digest", line)
	first.device = findNamespace(g, namespaces[first.name])
	first.mount()
	attach(kinds[1].name) // from here on, the guest is told of changes
	second := filesystem{kinds[1], g, array, findNamespace(g, namespaces[kinds[1].name])}
	second.create()
	g.run("cp -r /tree /%s/first", second.name)
	filesystems := []filesystem{first, second}
	for _, f := range filesystems {
		f.verify("first")
		f.enlarge(func() {})
	}
	copyThroughCrash(t, filesystems, "second")
	for _, f := range filesystems {
		f.trim("first")
		f.verify("second")
		g.run("umount /%s", f.name)
	}
	readWhatISCSIWrote(g, array)
	useRawCommands(g, first.device)
	useTwoPaths(g, line, second)
	g.run("nvme disconnect -n %s", subsystem)
	finish(g, array, "Successfully reconnected")
}

// withNVMe makes the guest harness.NVMeHost, with two ports that lead to the array.
func (d description) withNVMe(array *harness.Server) description {
	d.modules = append(d.modules, "crct10dif_generic", "crc64_rocksoft_generic", "nvme_tcp")
	d.programs = append(d.programs, "nvme")
	d.files["etc/nvme/hostnqn"], d.files["etc/nvme/hostid"] = harness.HostNQN+"\n", "0b5a17f0-0000-4000-8000-000000000001\n"
	d.forwards[nvmePort], d.forwards[nvmePort+1] = array.NVMePortal, array.NVMePortal
	return d
}

// connectLine is what the client tells the user to paste.
func connectLine(t *testing.T, array *harness.Server, volume string) string {
	return runClient(t, array, "volume", "nvme-connect", volume)
}

// discover returns the subsystem's name, which a stranger does not learn and cannot use.
func discover(g *guest, array *harness.Server) string {
	const stranger = "-q nqn.2026-01.test.basalt:stranger -I 0b5a17f0-0000-4000-8000-000000000002"
	status, err := array.Array(g.t.Context())
	must(g.t, err)
	if found := g.run("nvme discover %s", nvmeAddress); !strings.Contains(found, "subnqn:  "+status.NQN) || !strings.Contains(found, "traddr:  "+arrayAddress) {
		g.t.Fatalf("discovered:\n%s", found)
	}
	if found := g.run("nvme discover %s %s", nvmeAddress, stranger); strings.Contains(found, status.NQN) {
		g.t.Errorf("a stranger discovered:\n%s", found)
	}
	g.run("if nvme connect %s -n %s %s; then false; fi; dmesg | grep -q 'is not allowed'; test -z \"$(ls /sys/block)\"", nvmeAddress, status.NQN, stranger)
	return status.NQN
}

// findNamespace returns its device, and checks what Linux has made of it with no tuning.
func findNamespace(g *guest, id uint32) string {
	name := path.Base(path.Dir(g.await("grep -lx %d /sys/block/nvme?n*/nsid", id)))
	g.expectQueue(name, map[string]int64{"logical_block_size": 512, "physical_block_size": 4096, "rotational": 0})
	return g.await("ls /dev/%s", name)
}

// readWhatISCSIWrote moves a volume from one protocol to the other, and at last takes it away.
func readWhatISCSIWrote(g *guest, array *harness.Server) {
	t, ctx := g.t, g.t.Context()
	goroot, err := harness.Run(ctx, "go", "env", "GOROOT")
	must(t, err)
	content, err := os.ReadFile(filepath.Join(strings.TrimSpace(goroot), "bin/gofmt"))
	must(t, err)
	content = bytes.Clone(content[:len(content)&^511])
	image := filepath.Join(t.TempDir(), "image")
	must(t, os.WriteFile(image, content, 0o600))
	disk, err := array.Provision(ctx, "moved", int64(len(content)))
	must(t, err)
	must(t, disk.WriteImage(ctx, image))
	if _, err := array.AttachNamespace(ctx, "moved"); harness.StatusOf(err) != http.StatusConflict {
		t.Errorf("attaching by both protocols: %v", err)
	}
	must(t, array.Detach(ctx, "moved", harness.Host))
	target, err := array.AttachNamespace(ctx, "moved")
	must(t, err)
	device := findNamespace(g, target.Namespace)
	if got, want := g.run("md5sum <%s", device), fmt.Sprintf("%x  -", md5.Sum(content)); got != want {
		t.Errorf("the sum is %s, and was %s", got, want)
	}
	must(t, array.Detach(ctx, "moved", harness.NVMeHost))
	g.await("test ! -e %s", device)
}

// useRawCommands tries those that no filesystem sends.
func useRawCommands(g *guest, device string) {
	const sectors = "-s 8 -c 7 -z 4096 -d"
	g.run("head -c 4096 /tree/bin/go >/tmp/page; head -c 4096 /dev/zero >/tmp/zeros")
	g.run("nvme write %s %s /tmp/page; nvme compare %[1]s %[2]s /tmp/page; nvme flush %[1]s", device, sectors)
	g.run("nvme write-zeroes %s -s 8 -c 7; nvme compare %[1]s %s /tmp/zeros", device, sectors)
	if output, err := g.try("nvme compare %s %s /tmp/page", device, sectors); err == nil || !strings.Contains(output, "Compare Failure") {
		g.t.Errorf("comparing with other bytes: %s", output)
	}
	g.run("nvme smart-log %s | grep -E 'host_write_commands.*: [1-9]'", device)
}

// useTwoPaths carries on by the second when the first is taken away.
func useTwoPaths(g *guest, line string, f filesystem) {
	firstPath := g.run("basename /sys/class/nvme/nvme*")
	g.run("%s", strings.Replace(line, fmt.Sprint("-s ", nvmePort), fmt.Sprint("-s ", nvmePort+1), 1))
	g.await("test $(ls -d /sys/block/nvme*c*n* | wc -l) = 4")
	f.mount()
	g.run("nvme disconnect -d %s", firstPath)
	f.verify("second")
	g.run("umount /%s", f.name)
}
