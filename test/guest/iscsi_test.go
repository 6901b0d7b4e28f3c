package guest

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const (
	iscsiPort = 3260

	user, secret             = "tester", "the-hosts-secret"
	targetUser, targetSecret = "array", "the-arrays-own-1"
)

var portal = fmt.Sprint(arrayAddress, ":", iscsiPort)

// TestOpenISCSI follows docs/tasks/hosts.md, with open-iscsi's settings as Debian ships them.
func TestOpenISCSI(t *testing.T) {
	t.Parallel()
	array := startArray(t, "--iscsi-portal", portal)
	disks := make([]harness.Disk, len(kinds))
	for i, k := range kinds {
		var err error
		disks[i], err = array.Provision(t.Context(), k.name, volumeSize)
		must(t, err)
	}
	chap := harness.Object{"user": user, "secret": secret, "target_user": targetUser, "target_secret": targetSecret}
	must(t, array.Do(t.Context(), http.MethodPatch, "/hosts/"+harness.Host, harness.Object{"chap": chap}, nil))

	g := boot(t, description{
		modules:  []string{"sd_mod", "iscsi_tcp"},
		programs: []string{"iscsid", "iscsiadm"},
		settings: []string{"etc/iscsi/iscsid.conf"},
		files:    map[string]string{"etc/iscsi/initiatorname.iscsi": "InitiatorName=" + harness.Initiator + "\n"},
		forwards: map[int]string{iscsiPort: array.Portal},
	}.withFilesystems(t))
	logIn(g, disks[0].Target)

	var filesystems []filesystem
	for i, k := range kinds {
		f := filesystem{k, g, array, findDisk(g, disks[i].LUN)}
		f.create()
		g.run("cp -r /tree /%s/first", f.name)
		f.verify("first")
		f.enlarge(func() { g.run("iscsiadm -m session --rescan") })
		filesystems = append(filesystems, f)
	}
	copyThroughCrash(t, filesystems, "second")
	for _, f := range filesystems {
		f.verify("first")
		f.trim("first")
		f.verify("second")
		g.run("umount /%s", f.name)
	}
	g.run("iscsiadm -m node --logout")
	finish(g, array, "detected conn error")
}

// logIn also shows that the array checks the host's secret, and the host the array's.
func logIn(g *guest, target string) {
	g.run("iscsid --foreground --debug 1 >/dev/console 2>&1 &")
	g.await("grep -q ISCSIADM /proc/net/unix")
	if found, want := g.run("iscsiadm -m discovery -t sendtargets -p %s", portal), portal+",1 "+target; found != want {
		g.t.Fatalf("discovered %q, want %q", found, want)
	}
	set := func(name, value string) { g.run("iscsiadm -m node -T %s -o update -n '%s' -v %s", target, name, value) }
	login := func(ours, theirs string) (string, error) {
		set("node.session.auth.password", ours)
		set("node.session.auth.password_in", theirs)
		return g.try("iscsiadm -m node -T %s --login", target)
	}
	set("node.conn[0].tcp.window_size", "0")
	set("node.session.auth.authmethod", "CHAP")
	set("node.session.auth.username", user)
	set("node.session.auth.username_in", targetUser)
	for _, wrong := range []struct{ ours, theirs, refusal string }{
		{"not-the-secret", targetSecret, "authorization failure"},
		{secret, "not-the-secret", "non-retryable"},
	} {
		if output, err := login(wrong.ours, wrong.theirs); err == nil || !strings.Contains(output, wrong.refusal) {
			g.t.Fatalf("logging in with %+v: %s", wrong, output)
		}
	}
	_, err := login(secret, targetSecret)
	must(g.t, err)
}

// findDisk returns a LUN's device, and checks what Linux has made of it with no tuning.
func findDisk(g *guest, lun int) string {
	name := path.Base(g.await("ls -d /sys/class/scsi_disk/*:%d/device/block/*", lun))
	g.expectQueue(name, map[string]int64{"max_sectors_kb": 4096, "logical_block_size": 512, "physical_block_size": 4096, "rotational": 0})
	return g.await("ls /dev/%s", name)
}
