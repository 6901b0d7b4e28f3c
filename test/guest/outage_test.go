package guest

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

var longOutage = flag.Duration("outage", time.Minute, "how long TestHostsOutlastAnOutage leaves the hosts without the array")

var secondPortal = fmt.Sprint(arrayAddress, ":", iscsiPort+1)

// TestHostsOutlastAnOutage sets hosts up by pasting from docs/tasks/hosts.md and from the client. They
// share one array, so that the wait is paid once.
func TestHostsOutlastAnOutage(t *testing.T) {
	t.Parallel()
	array := startArray(t, "--iscsi-portal", portal+","+secondPortal, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort))
	multipathed := mountByTwoPaths(t, array)
	paths := expectBothPathsUsed(multipathed)
	overISCSI, overNVMe := mountByOnePath(t, array)
	filesystems := []filesystem{multipathed, overISCSI, overNVMe}
	qemu := openInQEMU(t, array)
	qemu.do("write -P 1 0 1M", "wrote 1048576/1048576")
	for _, f := range filesystems {
		f.run("cp -r /tree/src /%s/src; sync", f.name)
	}
	for _, f := range filesystems {
		f.inBackground("writer", "until test -e /tmp/enough; do cp -rT /tree /%s/during; sync; done", f.name)
	}
	for _, f := range filesystems {
		f.await("test -e /%s/during", f.name)
	}

	// The array falls silent first, so that each host has commands under way when its connection ends.
	must(t, syscall.Kill(array.PID(), syscall.SIGSTOP))
	qemu.send("write -P 2 1M 1M")
	for _, f := range filesystems {
		f.inBackground("reader", "dd if=%s of=/dev/null bs=4096 count=1 iflag=direct", f.device)
	}
	overISCSI.await("grep '[1-9]' /sys/block/%s/inflight", overISCSI.disk())
	array.Kill()
	time.Sleep(*longOutage)
	for _, f := range filesystems {
		f.run("if grep . /tmp/%s.*; then false; fi", f.name) // nothing has finished or failed
	}
	must(t, array.Restart(t.Context()))

	qemu.expect("wrote 1048576/1048576")
	qemu.do("read -P 1 0 1M", "read 1048576/1048576")
	qemu.do("read -P 2 1M 1M", "read 1048576/1048576")
	for _, f := range filesystems {
		f.run("touch /tmp/enough")
	}
	for _, f := range filesystems {
		for _, job := range []string{"writer", "reader"} {
			if status := f.await("grep . /tmp/%s.%s", f.name, job); status != "0" {
				t.Errorf("%s: the %s ended with status %s", f.device, job, status)
			}
		}
		f.verify("during")
		f.run("diff -r /tree/src /%s/src", f.name)
	}
	multipathed.await("test $(multipath -ll | grep -c 'active ready') = 2")
	expectBothPathsUsed(multipathed)
	must(t, array.Do(t.Context(), http.MethodPatch, "/volumes/two-paths", harness.Object{"size": 2 * volumeSize}, nil))
	multipathed.run("iscsiadm -m session --rescan; multipathd resize map $(multipath -l -v1)")
	multipathed.await("test $(blockdev --getsize64 %s) = %d", multipathed.device, 2*volumeSize)
	// A path's own failure is logged too, and is what multipath is there to hide.
	for _, line := range trouble.FindAllString(multipathed.run("dmesg"), -1) {
		if !strings.Contains(line, "dev "+paths[0]+",") && !strings.Contains(line, "dev "+paths[1]+",") {
			t.Error(line)
		}
	}
	finish(overISCSI.guest, array, "detected conn error")
}

// disk is the kernel's name for the device.
func (f filesystem) disk() string { return path.Base(f.run("readlink -f %s", f.device)) }

// inBackground leaves the command's status in /tmp, under the filesystem's name and the job's.
func (f filesystem) inBackground(job, format string, args ...any) {
	f.run("(set +e; sh -ec '%s'; echo $? >/tmp/%s.%s) >/dev/console 2>&1 &", fmt.Sprintf(format, args...), f.name, job)
}

// newHost registers an initiator and gives it a volume. It describes a guest of that name, whose
// /manual has the blocks of commands under a heading of docs/tasks/hosts.md, the variables that they
// need, and the commands that the client printed.
func newHost(t *testing.T, array *harness.Server, name, heading string) description {
	initiator := "iqn.2026-01.test.basalt:" + name
	var volume struct{ WWN string }
	must(t, array.Do(t.Context(), http.MethodPost, "/hosts", harness.Object{"name": name, "iqns": []string{initiator}}, nil))
	must(t, array.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": name, "size": volumeSize}, &volume))
	printed := "sudo() { \"$@\"; }\n"
	for line := range strings.Lines(runClient(t, array, "volume", "attach", name, "--host", name)) {
		if strings.Contains(line, "sudo ") {
			printed += strings.TrimPrefix(line, "  Linux")
		}
	}
	status, err := array.Array(t.Context())
	must(t, err)
	d := description{
		modules:  []string{"sd_mod", "iscsi_tcp"},
		programs: []string{"iscsid", "iscsiadm", "udevadm"},
		settings: []string{"etc/iscsi/iscsid.conf", "usr/lib/udev/rules.d/*", "usr/lib/udev/scsi_id"},
		files: map[string]string{
			"etc/iscsi/initiatorname.iscsi": "InitiatorName=" + initiator + "\n",
			"manual/printed":                printed,
			"manual/variables": fmt.Sprintf("export PORTAL=%s SECOND_PORTAL=%s TARGET=%s LUN=1 WWN=%s\n",
				portal, secondPortal, status.IQN, volume.WWN),
		},
		forwards: map[int]string{iscsiPort: array.Portal, iscsiPort + 1: array.Portal},
	}
	blocks, err := harness.Pasted("tasks/hosts.md", heading)
	must(t, err)
	for i, block := range blocks {
		d.files[fmt.Sprint("manual/", i)] = block + "\n"
	}
	return d.withFilesystems(t)
}

// startDaemons does what Debian's boot would, for udev and open-iscsi.
func (g *guest) startDaemons() {
	g.run("ln -s usr/lib /lib; ln -s usr/bin /sbin; ln -s bin /usr/sbin; ln -s udevadm /usr/bin/systemd-udevd")
	g.run("mkdir -p /etc/udev/rules.d; systemd-udevd --daemon --resolve-names=never >/dev/console 2>&1")
	g.run("iscsid --foreground --debug 1 >/dev/console 2>&1 &")
	g.await("grep -q ISCSIADM /proc/net/unix")
}

func mountByTwoPaths(t *testing.T, array *harness.Server) filesystem {
	d := newHost(t, array, "two-paths", "Linux with several paths")
	d.modules = append(d.modules, "dm_multipath", "dm_service_time")
	d.programs = append(d.programs, "multipath", "multipathd", "dmsetup")
	d.settings = append(d.settings, "usr/lib/multipath/*")
	d.libraries = []string{"libgcc_s.so.1"} // for cancelling threads
	g := boot(t, d)
	g.startDaemons()
	g.run("multipathd -d >/dev/console 2>&1 &") // installing the package starts it, before there is any configuration
	g.await("multipathd show daemon | grep -q idle")
	g.run(". /manual/variables; . /manual/0; . /manual/1")
	f := filesystem{kinds[0], g, array, g.await(". /manual/variables; ls /dev/disk/by-id/dm-uuid-mpath-3$WWN")}
	g.await("test $(multipath -ll | grep -c 'active ready') = 2")
	t.Log(g.run("multipath -ll"))
	f.create()
	return f
}

// expectBothPathsUsed returns the names of the paths' disks.
func expectBothPathsUsed(f filesystem) []string {
	const sectorsRead, sectorsWritten = 3, 7 // fields of a disk's stat
	paths := strings.Fields(f.run("ls /sys/block/%s/slaves", f.disk()))
	if len(paths) != 2 {
		f.t.Fatalf("the paths are %v", paths)
	}
	for field, command := range map[int]string{
		sectorsWritten: "dd if=/dev/zero of=/" + f.name + "/zeros bs=64k count=64 oflag=direct",
		sectorsRead:    "dd if=" + f.device + " of=/dev/null bs=64k count=64 iflag=direct",
	} {
		sectors := func(disk string) int64 { return f.number("awk '{print $%d}' /sys/block/%s/stat", field, disk) }
		eventually(f.t, func() error { // a path that is busy with something else is rightly passed over
			first, second := sectors(paths[0]), sectors(paths[1])
			f.run("%s", command)
			firstKiB, secondKiB := (sectors(paths[0])-first)/2, (sectors(paths[1])-second)/2
			shares := fmt.Sprintf("%v carried %d and %d KiB of: %s", paths, firstKiB, secondKiB, command)
			if min(firstKiB, secondKiB) < 1024 {
				return errors.New(shares)
			}
			f.t.Log(shares)
			return nil
		})
	}
	return paths
}

// mountByOnePath also reads the kernel's own time-outs, since their defaults are longer than a test can wait.
func mountByOnePath(t *testing.T, array *harness.Server) (overISCSI, overNVMe filesystem) {
	must(t, array.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": "nvme", "size": volumeSize}, nil))
	target, err := array.AttachNamespace(t.Context(), "nvme")
	must(t, err)
	g := boot(t, newHost(t, array, "one-path", "Linux").withNVMe(array))
	expect := func(file, want string) {
		if got := g.run("cat /sys/class/%s", file); got != want {
			t.Errorf("%s is %s, want %s", file, got, want)
		}
	}
	logIn := func(script string) (device string) {
		g.run(". /manual/variables; . /manual/%s", script)
		device = g.await(". /manual/variables; ls /dev/disk/by-path/ip-$PORTAL-iscsi-$TARGET-lun-$LUN; udevadm settle")
		expect("iscsi_session/*/recovery_tmo", "off")
		expect("scsi_disk/*/device/timeout", "86400")
		return device
	}
	g.startDaemons()
	logIn("printed")
	g.run("iscsiadm -m node --logout; iscsiadm -m node -o delete; rm -f /etc/udev/rules.d/*; udevadm control --reload; udevadm settle")
	overISCSI = filesystem{kinds[0], g, array, logIn("0")}
	g.run("%s", connectLine(t, array, "nvme"))
	overNVMe = filesystem{kinds[1], g, array, findNamespace(g, target.Namespace)}
	expect("nvme/*/ctrl_loss_tmo", "off")
	overISCSI.create()
	overNVMe.create()
	return overISCSI, overNVMe
}

// A qemuDisk is QEMU's own initiator, kept logged in by qemu-io.
type qemuDisk struct {
	t       *testing.T
	input   io.Writer
	answers *bufio.Scanner
	end     func() error
}

func openInQEMU(t *testing.T, array *harness.Server) qemuDisk {
	harness.Require(t, "qemu-io")
	disk, err := array.Provision(t.Context(), "qemu", volumeSize)
	must(t, err)
	qemu := exec.CommandContext(t.Context(), "qemu-io", "--image-opts", disk.ImageOpts())
	input, err := qemu.StdinPipe()
	must(t, err)
	output, err := qemu.StdoutPipe()
	must(t, err)
	must(t, qemu.Start())
	t.Cleanup(func() { _ = qemu.Wait() }) // the end of the test's context has killed it
	return qemuDisk{t, input, bufio.NewScanner(output), qemu.Process.Kill}
}

func (q qemuDisk) send(command string) {
	_, err := fmt.Fprintln(q.input, command)
	must(q.t, err)
}

func (q qemuDisk) expect(success string) {
	q.t.Helper()
	defer time.AfterFunc(patience, func() { _ = q.end() }).Stop()
	for q.answers.Scan() && !strings.Contains(q.answers.Text(), "failed") {
		if strings.Contains(q.answers.Text(), success) {
			return
		}
	}
	q.t.Fatalf("qemu-io said %q, want %q", q.answers.Text(), success)
}

func (q qemuDisk) do(command, success string) {
	q.t.Helper()
	q.send(command)
	q.expect(success)
}
