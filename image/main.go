// Command image builds the firmware: a kernel, an initramfs and a disk that boots them.
// The same inputs give the same bytes. `make image` fetches the inputs and runs it.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/image/linux"
)

// grubProgram is where Debian's grub-efi-amd64-signed has the boot loader, all modules built in.
const grubProgram = "usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed"

type builder struct {
	Init   string `required:"" type:"existingfile" help:"The basalt binary, statically linked for linux/amd64."`
	Kernel string `required:"" type:"existingdir" help:"Where Debian's kernel package is unpacked."`
	Grub   string `required:"" type:"existingdir" help:"Where Debian's grub-efi-amd64-signed is unpacked."`
	Out    string `required:"" type:"existingdir" help:"Where to write vmlinuz, initramfs and basalt.img."`
}

func main() {
	var b builder
	kong.Parse(&b, kong.Description("Build Basalt's firmware image.")).FatalIfErrorf(b.build())
}

func (b *builder) build() error {
	kernel, err := linux.FindKernel(b.Kernel)
	if err != nil {
		return err
	}
	modules, err := readModules(kernel)
	if err != nil {
		return err
	}
	program, programErr := readInit(b.Init)
	vmlinuz, kernelErr := os.ReadFile(kernel.Program)
	loader, loaderErr := os.ReadFile(filepath.Join(b.Grub, grubProgram))
	if err := errors.Join(programErr, kernelErr, loaderErr); err != nil {
		return err
	}
	initramfs, err := makeInitramfs(program, kernel.Release, modules)
	if err != nil {
		return err
	}
	return errors.Join(
		b.publish("vmlinuz", func(f *os.File) error { return writeAll(f, vmlinuz) }),
		b.publish("initramfs", func(f *os.File) error { return writeAll(f, initramfs) }),
		b.publish("basalt.img", func(f *os.File) error { return writeDisk(f, loader, vmlinuz, initramfs) }),
	)
}

// publish replaces a file in one step, so that a machine running from the old one is not disturbed.
func (b *builder) publish(name string, write func(*os.File) error) error {
	file, err := os.CreateTemp(b.Out, name+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	err = write(file)
	info, statErr := file.Stat()
	if err := errors.Join(err, statErr, file.Chmod(0o644), file.Close()); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	fmt.Printf("%-10s %8s\n", name, humanize.IBytes(uint64(info.Size())))
	return os.Rename(file.Name(), filepath.Join(b.Out, name))
}
