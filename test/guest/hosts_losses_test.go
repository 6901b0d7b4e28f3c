package guest

import (
	"fmt"

	"github.com/basalt-storage/basalt/test/harness"
)

// hearOfLostWrites has a write-back volume by each protocol, and crashes the array under both.
func (c connected) hearOfLostWrites(writeThroughDisk string) {
	for _, name := range []string{"scsi", "nvme"} {
		c.do("POST /volumes", harness.Object{"name": name, "size": volumeSize, "write_cache": "back"})
	}
	lun := c.attach("scsi", harness.Host)
	target, err := c.array.AttachNamespace(c.t.Context(), "nvme")
	must(c.t, err)
	connect := func() []string {
		c.run("iscsiadm -m session --rescan; nvme connect %s -n %s --ctrl-loss-tmo=-1 --reconnect-delay=1", nvmeAddress, target.Subsystem)
		return []string{findDisk(c.guest, lun), findNamespace(c.guest, target.Namespace)}
	}
	disks := connect()
	const (
		write = "dd if=/dev/urandom bs=4k seek=8 count=2 oflag=direct of="
		fsync = "dd if=/dev/urandom bs=4k seek=8 count=2 conv=fsync of="
		fua   = "xfs_io -d -s -c 'pwrite 32k 4k' " // which sends no flush first
	)
	expect := func(succeeds bool, command, when string) {
		c.t.Helper()
		for _, disk := range disks {
			if output, err := c.try("%s%s", command, disk); (err == nil) != succeeds {
				c.t.Errorf("%s, %s%s succeeds: %t %s", when, command, disk, err == nil, output)
			}
		}
	}
	loseWrites := func() {
		c.run("%s%s; %[1]s%[3]s", write, disks[0], disks[1])
		c.crash()
	}

	loseWrites()
	c.crash()
	for _, disk := range disks { // neither of these makes it a host that has restarted
		c.run("dd if=%s of=/dev/null count=1 iflag=direct; iscsiadm -m session --rescan", disk)
	}
	c.run("%s%s", fsync, writeThroughDisk)
	expect(false, fsync, "after two crashes")
	expect(true, fsync, "once told")

	loseWrites()
	expect(false, fua, "after a crash")
	expect(false, fsync, "after only FUA has failed")
	expect(true, fsync, "once told")

	loseWrites()
	logIn := fmt.Sprintf("iscsiadm -m node -T %s --login", c.target)
	c.run("dd if=%s of=/dev/null count=1 iflag=direct; iscsiadm -m node --logout; nvme disconnect-all; %s", writeThroughDisk, logIn)
	disks = connect()
	expect(true, fua, "having found the disk anew")
	expect(true, fsync, "having found the disk anew")
	c.run("nvme disconnect-all")
}
