package guest

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// A connected is a guest that is logged in to an array, which changes under it.
type connected struct {
	*guest
	array  *harness.Server
	target string
}

// TestLinuxIsNotMisled has its steps share one guest, since booting takes longer than they do.
func TestLinuxIsNotMisled(t *testing.T) {
	array := startArray(t, "--iscsi-portal", portal, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort))
	cached, err := array.Provision(t.Context(), "cached", volumeSize)
	must(t, err)
	c := connected{array: array, target: cached.Target, guest: boot(t, description{
		modules:  []string{"crc32c_generic", "sd_mod", "iscsi_tcp", "crct10dif_generic", "crc64_rocksoft_generic", "nvme_tcp"},
		programs: []string{"iscsid", "iscsiadm", "nvme", "xfs_io"},
		settings: []string{"etc/iscsi/iscsid.conf"},
		files: map[string]string{
			"etc/iscsi/initiatorname.iscsi": "InitiatorName=" + harness.Initiator + "\n",
			"etc/nvme/hostnqn":              harness.HostNQN + "\n",
			"etc/nvme/hostid":               "0b5a17f0-0000-4000-8000-000000000001\n",
		},
		forwards: map[int]string{iscsiPort: array.Portal, nvmePort: array.NVMePortal},
	})}
	c.do("POST /host-groups", harness.Object{"name": "first", "hosts": []string{harness.Host}})
	c.do("POST /host-groups", harness.Object{"name": "second"})
	oldLUN := c.provision("old", "first")
	c.run("iscsid --foreground --debug 1 >/dev/console 2>&1 &")
	c.await("grep -q ISCSIADM /proc/net/unix")
	c.run("iscsiadm -m discovery -t sendtargets -p %s; iscsiadm -m node -T %s --login", portal, c.target)
	cachedDisk, oldDisk := findDisk(c.guest, cached.LUN), findDisk(c.guest, oldLUN)

	c.syncThroughCrashes(cachedDisk)
	c.hearOfRestart(cachedDisk, oldDisk)
	c.moveBetweenGroups(oldDisk, oldLUN)
	c.hearOfLostWrites(findDisk(c.guest, oldLUN))
	c.run("iscsiadm -m node --logout")
	must(t, array.Stop())
}

func (c connected) do(route string, body harness.Object) {
	c.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	must(c.t, c.array.Do(c.t.Context(), method, path, body, nil))
}

func (c connected) provision(volume, host string) int {
	c.do("POST /volumes", harness.Object{"name": volume, "size": volumeSize})
	return c.attach(volume, host)
}

func (c connected) attach(volume, host string) int {
	var attached struct{ LUN int }
	must(c.t, c.array.Do(c.t.Context(), http.MethodPost, "/volumes/"+volume+"/attachments", harness.Object{"host": host}, &attached))
	return attached.LUN
}

func (c connected) crash() {
	c.array.Kill()
	must(c.t, c.array.Restart(c.t.Context()))
}

func (c connected) syncThroughCrashes(disk string) {
	c.do("PATCH /volumes/cached", harness.Object{"write_cache": "back"})
	for _, round := range []struct{ when, prepare, belief string }{
		{"in the session that saw no cache", "true", "write through"},
		{"in a session that has read no mode page", "true", "write through"},
		{"after a rescan", "iscsiadm -m session --rescan", "write back"},
	} {
		c.run("%s; head -c 65536 /dev/urandom >/tmp/data", round.prepare)
		if belief := c.run("cat /sys/block/%s/queue/write_cache", path.Base(disk)); belief != round.belief {
			c.t.Fatalf("%s, Linux believes in %s", round.when, belief)
		}
		c.run("dd if=/dev/zero of=%s bs=64k count=1 conv=fsync; dd if=/tmp/data of=%[1]s bs=64k conv=fsync", disk)
		c.crash()
		if _, err := c.try("dd if=%s of=/tmp/back bs=64k count=1 iflag=direct; cmp /tmp/data /tmp/back", disk); err != nil {
			c.t.Errorf("%s, a synced write was lost: %v", round.when, err)
		}
	}
}

func (c connected) hearOfRestart(disks ...string) {
	c.run("dmesg -c >/dev/null")
	c.crash()
	for _, disk := range disks {
		address := c.run("dd if=%s of=/dev/null count=1 iflag=direct 2>/dev/null; ls /sys/block/%s/device/scsi_disk", disk, path.Base(disk))
		if !strings.Contains(c.run("dmesg"), fmt.Sprintf("sd %s: Power-on or device reset occurred", address)) {
			c.t.Errorf("%s was not told of the restart", disk)
		}
	}
}

// moveBetweenGroups leaves the first group empty, so that the second is given the same LUN.
func (c connected) moveBetweenGroups(oldDisk string, oldLUN int) {
	c.do("PATCH /host-groups/first", harness.Object{"hosts": []string{}})
	c.do("DELETE /volumes/old/attachments/first", nil)
	if lun := c.provision("new", "second"); lun != oldLUN {
		c.t.Fatalf("the new volume is at LUN %d, and the old was at %d", lun, oldLUN)
	}
	c.do("PATCH /host-groups/second", harness.Object{"hosts": []string{harness.Host}})
	expectFailure := func(when string) {
		if _, err := c.try("dd if=/tmp/data of=%s bs=64k oflag=direct", oldDisk); err == nil {
			c.t.Errorf("%s, a write to the old disk succeeds", when)
		}
	}
	expectFailure("after the move")
	c.crash()
	expectFailure("after a restart")
	c.run("iscsiadm -m session --rescan")
	expectFailure("after a rescan")

	c.run("iscsiadm -m node --logout; iscsiadm -m node -T %s --login", c.target)
	if _, err := c.try("cmp -n 65536 /dev/zero %s", findDisk(c.guest, oldLUN)); err != nil {
		c.t.Errorf("the new volume was written: %v", err)
	}
}
