package iscsi

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
)

// These tests run initiators that we did not write: libiscsi's tools, and QEMU's.

func (f *fixture) url(lun int) string {
	return fmt.Sprintf("iscsi://%s/%s/%d", f.address, testTarget, lun)
}

func (f *fixture) qemuOptions() string {
	return "driver=iscsi,transport=tcp,lun=1,portal=" + f.address + ",target=" + testTarget + ",initiator-name=" + testHost
}

func (f *fixture) try(tool string, args ...string) (string, error) {
	if _, err := exec.LookPath(tool); err != nil {
		if os.Getenv("CI") == "true" {
			f.Fatal(err)
		}
		f.Skip(err)
	}
	ctx, cancel := context.WithTimeout(f.Context(), 3*patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, tool, args...).CombinedOutput()
	return string(output), err
}

// run fails unless the tool succeeds and prints each of the wanted strings.
func (f *fixture) run(wanted []string, tool string, args ...string) string {
	f.Helper()
	output, err := f.try(tool, args...)
	if err != nil {
		f.Fatalf("%s %q: %v\n%s", tool, args, err, output)
	}
	for _, want := range wanted {
		if !strings.Contains(output, want) {
			f.Errorf("%s %q did not print %q:\n%s", tool, args, want, output)
		}
	}
	return output
}

func TestLibiscsiDiscoversAndInquires(t *testing.T) {
	f := start(t)
	f.masking.attach(7, blocktest.New("huge", 1<<50))
	f.run([]string{"Target:" + testTarget + " Portal:" + f.address + ",1", "Lun:1 ", "Size:255M", "Lun:7 "},
		"iscsi-ls", "-i", testHost, "-s", "iscsi://"+f.address)
	f.run([]string{"DIRECT_ACCESS", "Vendor:BASALT", "CmdQue:1"}, "iscsi-inq", "-i", testHost, f.url(1))
	f.run([]string{fmt.Sprintf("[%x]", f.volume.Info().WWN)}, "iscsi-inq", "-i", testHost, "-e1", "-c128", f.url(1))
	f.run([]string{"maximum transfer length:8192", "optimal transfer length:8192", "optimal unmap granularity:8"},
		"iscsi-inq", "-i", testHost, "-e1", "-c176", f.url(1))
	f.run([]string{"LBPME:1 LBPRZ:1", "EXPONENT:3", fmt.Sprint("Total size:", 1<<50)},
		"iscsi-readcapacity16", "-i", testHost, f.url(7))
}

func TestStrangerSeesNothing(t *testing.T) {
	const stranger = "iqn.2026-01.example.host:stranger"
	f := start(t)
	if output := f.run(nil, "iscsi-ls", "-i", stranger, "iscsi://"+f.address); strings.Contains(output, testTarget) {
		t.Errorf("discovery named the target:\n%s", output)
	}
	if output, err := f.try("iscsi-inq", "-i", stranger, f.url(1)); err == nil || !strings.Contains(output, "Authorization failure") {
		t.Errorf("login: %v\n%s", err, output)
	}
}

func TestQEMUCopiesARealFile(t *testing.T) {
	f := start(t)
	data := realBytes(t, 12<<20)
	source := filepath.Join(t.TempDir(), "source")
	f.check(os.WriteFile(source, data, 0o600))
	f.run(nil, "qemu-img", "convert", "-n", "-W", "-m", "16", "-S", "0", "-f", "raw", source, "--target-image-opts", f.qemuOptions())
	f.expectVolume(0, data)
	f.run([]string{"Images are identical"}, "qemu-img", "compare", "--image-opts", "driver=file,filename="+source, f.qemuOptions())
}

func TestQEMUDiscardsAndMaps(t *testing.T) {
	f := start(t)
	args := []string{"--image-opts", f.qemuOptions() + ",discard=unmap"}
	for _, command := range []string{
		"write -P 0x5a 0 16M", "write -f -P 0x33 512 1024", "flush", "discard 4M 4M", "write -z 9216 5120",
		"read -P 0x33 512 1024", "read -P 0x5a 1536 7680", "read -P 0 9216 5120", "read -P 0x5a 14336 2048",
		"read -P 0 4M 4M", "read -P 0x5a 8M 8M",
	} {
		args = append(args, "-c", command)
	}
	f.run(nil, "qemu-io", args...)
	output := f.run(nil, "qemu-img", "map", "--output=json", "--image-opts", f.qemuOptions())
	var runs []string
	for _, m := range regexp.MustCompile(`"start": (\d+).*"data": (\w+)`).FindAllStringSubmatch(output, -1) {
		runs = append(runs, m[1]+" "+m[2])
	}
	if got, want := strings.Join(runs, ", "), "0 true, 4194304 false, 8388608 true, 16777216 false"; got != want {
		t.Errorf("mapped runs are %s, want %s", got, want)
	}
}

func (f *fixture) expectVolume(offset int64, want []byte) {
	f.Helper()
	got := make([]byte, len(want))
	f.check(f.volume.Read(got, offset))
	if !bytes.Equal(got, want) {
		f.Fatalf("the volume's %d bytes at %d are not those expected", len(want), offset)
	}
}
