package main

import (
	"bytes"
	"debug/buildinfo"
	"errors"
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
	b := &builder{Kernel: "../build/kernel", Grub: "../build/loader", Out: t.TempDir()}
	if _, err := linux.FindKernel(b.Kernel); err != nil {
		if os.Getenv("CI") == "" {
			t.Skipf("%v; run `make image`", err)
		}
		t.Fatal(err)
	}
	return b
}

func TestSameInputsGiveTheSameBytes(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds two images")
	}
	program := filepath.Join(t.TempDir(), "gofmt")
	compile := exec.Command("go", "build", "-o", program, "cmd/gofmt")
	compile.Env = append(os.Environ(), "CGO_ENABLED=0")
	if _, err := output(compile); err != nil {
		t.Fatal(err)
	}
	first, second := newBuilder(t), newBuilder(t)
	first.Init, second.Init = program, program
	if err := errors.Join(first.build(), second.build()); err != nil {
		t.Fatal(err)
	}
	if _, err := output(exec.Command("diff", "--recursive", first.Out, second.Out)); err != nil {
		t.Errorf("two builds differ: %v", err)
	}
}

func TestTheBundleIsWithinItsLimitAndCreditsEveryLibrary(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs `make image`")
	}
	newBuilder(t)
	packed, bundleErr := os.ReadFile("../build/basalt.bundle")
	program, programErr := buildinfo.ReadFile("../bin/basalt")
	if err := errors.Join(bundleErr, programErr); err != nil {
		t.Fatalf("%v; run `make image`", err)
	}
	if len(packed) > 64<<20 {
		t.Errorf("the bundle has %d bytes", len(packed))
	}
	wanted := []string{"GNU GENERAL PUBLIC LICENSE", "apt-get source grub2=", "Upstream-Name: Linux kernel"}
	for _, library := range program.Deps {
		wanted = append(wanted, "go mod download "+library.Path+"@"+library.Version)
	}
	for _, text := range wanted {
		if !bytes.Contains(packed, []byte(text)) {
			t.Errorf("the notices lack %q", text)
		}
	}
}

func TestTheIndexStandsInForModprobe(t *testing.T) {
	k, err := linux.FindKernel(newBuilder(t).Kernel)
	if err != nil {
		t.Fatal(err)
	}
	modules, err := readModules(k)
	if err != nil {
		t.Fatal(err)
	}
	byName := map[string]linux.Module{}
	for _, m := range modules {
		byName[m.Name] = m
	}
	for name, first := range map[string]string{"r8169": "realtek", "uhci_hcd": "ehci_pci", "tg3": "broadcom"} {
		if !slices.Contains(byName[name].Depends, first) {
			t.Errorf("%s is loaded after %v, and not %s", name, byName[name].Depends, first)
		}
	}
	if connectX3 := "pci:v000015B3d00001003sv*sd*bc*sc*i*"; !slices.Contains(byName["mlx4_en"].Aliases, connectX3) {
		t.Errorf("mlx4_en answers to %v", byName["mlx4_en"].Aliases)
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
	for path, want := range map[string]string{"/bin/sh": "linked dynamically", "boot.cfg": "not a program"} {
		if _, err := readInit(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", path, err, want)
		}
	}
}
