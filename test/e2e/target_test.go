package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// window names part of a disk for QEMU.
func window(disk harness.Disk, offset, size int64) string {
	return fmt.Sprintf("driver=raw,offset=%d,size=%d,file.%s", offset, size, strings.ReplaceAll(disk.ImageOpts(), ",", ",file."))
}

// offload has QEMU copy with EXTENDED COPY. If that is refused, it reads and writes instead.
func (s *scene) offload(from, to string) {
	s.t.Helper()
	_, err := harness.Run(s.ctx, "qemu-img", "convert", "-C", "-n", "-W", "--image-opts", from, "--target-image-opts", to)
	s.ok(err)
}

func TestCopyingTenGiBReadsNoData(t *testing.T) {
	const size, piece = 10 << 30, 20 << 20
	s := serve(t)
	image := s.image(piece, realdata.Options{Seed: 1})
	source, copied := s.provision("source", size), s.provision("copy", size)
	s.ok(source.WriteImage(s.ctx, image))
	for filled := int64(piece); filled < size; filled *= 2 {
		s.offload(window(source, 0, filled), window(source, filled, filled))
	}
	s.ok(s.Stop())
	s.restart() // with nothing in memory

	s.offload(source.ImageOpts(), copied.ImageOpts())
	var datapath struct {
		Cache struct {
			Hits, Misses int64
			ReadAhead    int64 `json:"read_ahead_blocks"`
		}
	}
	blocksRead := func() int64 {
		s.ok(s.Do(s.ctx, http.MethodGet, "/datapath", nil, &datapath))
		return datapath.Cache.Hits + datapath.Cache.Misses + datapath.Cache.ReadAhead
	}
	if read, written := blocksRead(), s.array().HostWrittenBytes; read != 0 || written != 0 {
		t.Errorf("the copy read %d blocks, and wrote %d bytes", read, written)
	}
	s.Kill()
	s.restart()

	s.purge("source")
	if array := s.collect(false); array.WrittenBytes != size {
		t.Errorf("the copy maps %d bytes", array.WrittenBytes)
	}
	for _, offset := range []int64{0, 333 * piece, size - piece} {
		_, err := harness.Run(s.ctx, "qemu-img", "compare", "--image-opts", "driver=file,filename="+image, window(copied, offset, piece))
		s.ok(err)
	}
	if blocksRead() == 0 {
		t.Error("the counters miss reads that did happen")
	}
	s.finish()
}

func TestQEMUOpensTheLargestVolume(t *testing.T) {
	s := serve(t)
	s.ok(s.provision("huge", 4<<50).IO(s.ctx, "write -P 9 3P 1M", "read -P 9 3P 1M", "read -P 0 2P 1M"))
}

func TestAClusterFromTheCommandLine(t *testing.T) {
	const secret, targetSecret = "open-sesame-1", "shut-sesame-2"
	s := serveForCLI(t)
	qemu := func(volume, host, password string, args ...string) error {
		options := strings.TrimSpace(s.cli("volume qemu-options " + volume + " --host " + host))
		_, err := harness.Run(s.ctx, "qemu-io", append([]string{"--object", "secret,id=chap,data=" + password, "--image-opts", options}, args...)...)
		return err
	}
	s.cli("volume create db --size 1G --iops-limit 5000 --bandwidth-limit 200M", "5000 IOPS, 200 MiB/s")
	s.cliFails("volume set db --bandwidth-limit 5k", "bandwidth_limit")
	s.cli("volume set db --iops-limit 0", "  200 MiB/s")
	s.cliFails("host create a --iqn iqn.2026-01.test:a --chap-user alice --chap-secret short", "chap.secret")
	s.cli("host create a --iqn iqn.2026-01.test:a --chap-user alice --chap-secret "+secret+
		" --chap-target-user array --chap-target-secret "+targetSecret, "mutual")
	s.cli("host create b --iqn iqn.2026-01.test:b")
	s.cli("host create backup --iqn iqn.2026-01.test:backup")
	s.cli("host-group create cluster --host a")
	s.cli("volume attach db --host cluster", "254")
	s.cli("host-group set cluster --add b", "a,b")
	s.ok(qemu("db", "a", secret, "-c", "write -P 1 0 1M"))
	s.cli("snapshot create db@monday")
	s.cli("volume attach db@monday --host backup")
	s.cli("volume attach db --host backup --read-only")
	s.Kill()
	s.restart()

	s.fails(qemu("db", "a", targetSecret, "-c", "read 0 1M"), "Authentication failure")
	s.ok(qemu("db", "b", "unused", "-c", "read -P 1 0 1M", "-c", "write -P 2 0 1M"))
	s.ok(qemu("db@monday", "backup", "unused", "-r", "-c", "read -P 1 0 1M"))
	s.ok(qemu("db", "backup", "unused", "-r", "-c", "read -P 2 0 1M"))
	readOnly := harness.Disk{Portal: s.Portal, Target: s.array().IQN, Initiator: "iqn.2026-01.test:backup", LUN: 2}
	s.fails(readOnly.IO(s.ctx, "write 0 1M"), "write protected")
	s.cli("volume reservation db", "none")
	s.cli("volume reservation db --clear -y")

	if told := s.cli("host list --json") + s.cli("host show a --json") + s.Log(); strings.Contains(told, "sesame") {
		t.Errorf("a secret is given away:\n%s", told)
	}
	s.cli("host set a --no-chap")
	s.ok(qemu("db", "a", "unused", "-c", "read -P 2 0 1M"))
	s.cli("host-group set cluster --remove a")
	s.cliFails("volume qemu-options db --host a", "attach it first")
	s.cliFails("host-group delete cluster -y", "detach")
	s.cli("volume detach db --host cluster")
	s.cli("host-group delete cluster -y")
	s.finish()
}
