package guest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// TestGettingStartedOnTheHost types the host's commands of docs/getting-started.md, and those that
// give it a volume. test/manual follows the rest of the page.
func TestGettingStartedOnTheHost(t *testing.T) {
	t.Parallel()
	sections, err := harness.ReadPage("docs/getting-started.md")
	must(t, err)
	array := startArray(t, "--iscsi-portal", portal)
	g := boot(t, description{
		modules:  []string{"crc32c_generic", "ext4", "sd_mod", "iscsi_tcp"},
		programs: []string{"iscsid", "iscsiadm", "udevadm", "mke2fs", "findmnt"},
		settings: []string{"etc/iscsi/iscsid.conf", "etc/mke2fs.conf", "usr/lib/udev/rules.d/*", "usr/lib/udev/scsi_id"},
		files: map[string]string{
			"etc/iscsi/initiatorname.iscsi": "InitiatorName=iqn.1993-08.org.debian:01:3f9c2a7e5b1d\n",
			"usr/bin/sudo":                  "#!/bin/sh\nexec \"$@\"\n",
		},
		forwards: map[int]string{iscsiPort: array.Portal},
	})
	g.startDaemons()
	g.run("ln -s mke2fs /usr/bin/mkfs.ext4")

	own := harness.OwnValues{"192.0.2.7": arrayAddress}
	for _, section := range sections {
		for _, block := range section.Blocks {
			for _, step := range block.Steps() {
				follow(g, array, own, step)
			}
		}
	}
	g.run("grep ' ext4 rw' /proc/mounts")
}

var (
	provisioning = regexp.MustCompile(`^basalt (volume|host) `)
	diskName     = regexp.MustCompile(`/dev/disk/\S+`)
)

func follow(g *guest, array *harness.Server, own harness.OwnValues, step harness.Step) {
	switch command := own.Fill(step.Command); {
	case step.OnHost:
		if disk := diskName.FindString(command); disk != "" {
			g.await("ls %s", disk) // udev is quicker than a reader, but not than a test
		}
		must(g.t, own.Compare(step.Output, g.run("%s", command)))
	case provisioning.MatchString(command):
		must(g.t, own.Compare(step.Output, runClient(g.t, array, strings.Fields(command)[1:]...)))
	}
}
