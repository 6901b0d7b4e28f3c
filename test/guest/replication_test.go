package guest

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestAPromotedReplicaHoldsTheFilesystem(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	source := startArray(t, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort))
	standby := startArray(t, "--nvme-portal", fmt.Sprint(arrayAddress, ":", nvmePort+1))
	token, err := standby.ReplicationToken(ctx)
	must(t, err)
	must(t, source.Do(ctx, http.MethodPost, "/remotes", harness.Object{"name": "standby", "url": standby.URL, "token": token}, nil))
	ext4 := kinds[0]
	must(t, source.Do(ctx, http.MethodPost, "/volumes", harness.Object{"name": ext4.name, "size": volumeSize}, nil))
	target, err := source.AttachNamespace(ctx, ext4.name)
	must(t, err)
	d := description{files: map[string]string{}, forwards: map[int]string{}}.withNVMe(source).withFilesystems(t)
	d.forwards[nvmePort+1] = standby.NVMePortal

	g := boot(t, d)
	g.run("%s", connectLine(t, source, ext4.name))
	f := filesystem{ext4, g, source, findNamespace(g, target.Namespace)}
	f.create()
	f.inBackground("writer", "while true; do cp -rT /tree/src /ext4/churn; sync; rm -r /ext4/churn; done")
	for _, name := range []string{"first", "second"} {
		g.run("cp -r /tree /ext4/%s; sync", name)
		_, err := source.SendNew(ctx, ext4.name, name, "standby")
		must(t, err)
	}
	g.run("test ! -e /tmp/ext4.writer") // it is still at work
	source.Kill()

	must(t, standby.Do(ctx, http.MethodPost, "/volumes/ext4/promote", nil, nil))
	_, err = standby.AttachNamespace(ctx, ext4.name)
	must(t, err)
	g.run("%s", connectLine(t, standby, ext4.name))
	promoted := g.await("ls /dev/nvme1n1")
	g.run("mkdir /promoted; mount -t ext4 %s /promoted; umount /promoted; %s %[1]s; mount -t ext4 %[1]s /promoted", promoted, ext4.check)
	g.run("for copy in first second; do cd /promoted/$copy; md5sum -cs /sums; done")
}
