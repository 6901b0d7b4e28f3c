package main

import (
	"bytes"
	"crypto/sha256"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/image/linux"
)

// newBuilder works on what `make image` has fetched. That the result boots is for test/firmware to show.
func newBuilder(t *testing.T) *builder {
	b := &builder{Kernel: "../build/kernel", Grub: "../build/grub", Out: t.TempDir()}
	if _, err := linux.FindKernel(b.Kernel); err != nil {
		if os.Getenv("CI") == "" {
			t.Skipf("%v; run `make image`", err)
		}
		t.Fatal(err)
	}
	return b
}

func TestSameInputsGiveTheSameImage(t *testing.T) {
	program := filepath.Join(t.TempDir(), "gofmt")
	compile := exec.Command("go", "build", "-o", program, "cmd/gofmt")
	compile.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	var sums [2][]byte
	for i := range sums {
		b := newBuilder(t)
		b.Init = program
		if err := b.build(); err != nil {
			t.Fatal(err)
		}
		image, err := os.Open(filepath.Join(b.Out, "basalt.img"))
		if err != nil {
			t.Fatal(err)
		}
		defer image.Close()
		hash := sha256.New()
		if _, err := io.Copy(hash, image); err != nil {
			t.Fatal(err)
		}
		sums[i] = hash.Sum(nil)
	}
	if !bytes.Equal(sums[0], sums[1]) {
		t.Errorf("two builds gave %x and %x", sums[0], sums[1])
	}
}

func TestModulesComeWithAllThatTheyNeed(t *testing.T) {
	k, err := linux.FindKernel(newBuilder(t).Kernel)
	if err != nil {
		t.Fatal(err)
	}
	modules, err := k.Modules([]string{"vfat", "virtio_pci", "fat", "virtio_net"}) // virtio_pci is built in
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, m := range modules {
		names = append(names, m.Name)
	}
	if want := []string{"vfat", "fat", "virtio_net", "net_failover", "failover"}; !slices.Equal(names, want) {
		t.Errorf("got %v, want %v", names, want)
	}
	if _, err := k.Modules([]string{"nvmf"}); err == nil || !strings.Contains(err.Error(), "no module nvmf") {
		t.Errorf("a misspelt module: %v", err)
	}
}

func TestInitThatCouldNotStartIsRefused(t *testing.T) {
	for path, want := range map[string]string{"/bin/sh": "linked dynamically", "grub.cfg": "not a program"} {
		if _, err := readInit(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", path, err, want)
		}
	}
}
