package guest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// TestLinuxSeesWhatTheArrayShows has its steps share one guest, since booting takes longer than they do.
func TestLinuxSeesWhatTheArrayShows(t *testing.T) {
	t.Parallel()
	array := startArray(t, "--drives", "3", "--drive-size", "256MiB", "--iscsi-portal", portal, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort))
	hog, err := array.Provision(t.Context(), "hog", 1<<30)
	must(t, err)
	c := connected{array: array, target: hog.Target, guest: boot(t, description{
		modules:  []string{"crc32c_generic", "sd_mod", "iscsi_tcp"},
		programs: []string{"iscsid", "iscsiadm", "udevadm"},
		settings: []string{"etc/iscsi/iscsid.conf", "usr/lib/udev/rules.d/*", "usr/lib/udev/scsi_id"},
		files:    map[string]string{"etc/iscsi/initiatorname.iscsi": "InitiatorName=" + harness.Initiator + "\n"},
		forwards: map[int]string{iscsiPort: array.Portal},
	}.withNVMe(array))}
	c.startDaemons()
	c.seeAThinNamespaceComeBack()
	c.hearOfLowSpace(hog, c.findChosenLUNs())
}

// findChosenLUNs returns the disk at LUN 0.
func (c connected) findChosenLUNs() string {
	c.do("POST /volumes", harness.Object{"name": "boot", "size": volumeSize})
	c.do("POST /volumes/boot/attachments", harness.Object{"host": harness.Host, "lun": 0})
	var far struct{ WWN string }
	must(c.t, c.array.Do(c.t.Context(), http.MethodPost, "/volumes", harness.Object{"name": "far", "size": volumeSize}, &far))
	printed := runClient(c.t, c.array, "volume", "attach", "far", "--host", harness.Host, "--lun", "256")
	c.run("iscsiadm -m discovery -t sendtargets -p %s; iscsiadm -m node -T %s --login", portal, c.target)
	c.await("test %s -ef /dev/disk/by-id/wwn-0x%s", strings.TrimSuffix(diskName.FindString(printed), "."), far.WWN)
	findDisk(c.guest, 16640)
	return c.await("ls /dev/disk/by-path/ip-%s-iscsi-%s-lun-0", portal, c.target)
}

func (c connected) hearOfLowSpace(hog harness.Disk, disk string) {
	const warned = "dmesg | grep -c 'thin provisioning soft threshold' || true"
	write := fmt.Sprintf("dd if=/dev/urandom of=%s bs=4k count=4 oflag=direct 2>/dev/null", disk)
	if times := c.number("%s; %s", write, warned); times != 0 {
		c.t.Fatalf("an empty array warns %d times", times)
	}
	status, err := c.array.Array(c.t.Context())
	must(c.t, err)
	noise, image := make([]byte, status.UsableBytes*79/100&^4095), filepath.Join(c.t.TempDir(), "noise")
	_, err = rand.Read(noise)
	must(c.t, errors.Join(err, os.WriteFile(image, noise, 0o600)))
	must(c.t, hog.WriteImage(c.t.Context(), image))
	eventually(c.t, func() error {
		if c.number("%s; %s", write, warned) == 0 {
			return errors.New("there is no warning in the kernel's log")
		}
		return nil
	})
	for _, line := range trouble.FindAllString(c.run("dmesg | sed -n '/Attached SCSI disk/,$p'"), -1) {
		c.t.Error(line)
	}
}

var nothingUsed = regexp.MustCompile(`"UsedBytes" *: *0,`)

func (c connected) seeAThinNamespaceComeBack() {
	c.do("POST /volumes", harness.Object{"name": "thin", "size": volumeSize})
	namespace, err := c.array.AttachNamespace(c.t.Context(), "thin")
	must(c.t, err)
	c.run("%s", connectLine(c.t, c.array, "thin"))
	findNamespace(c.guest, namespace.Namespace)
	if listing := c.run("nvme list -o json"); !nothingUsed.MatchString(listing) {
		c.t.Errorf("an empty volume is listed as:\n%s", listing)
	}
	for range 3 { // an emulated guest is slow enough to learn of both changes at once
		must(c.t, c.array.Detach(c.t.Context(), "thin", harness.NVMeHost))
		namespace, err = c.array.AttachNamespace(c.t.Context(), "thin")
		must(c.t, err)
		findNamespace(c.guest, namespace.Namespace)
	}
}
