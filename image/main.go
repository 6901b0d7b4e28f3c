// Command image builds the firmware: a kernel, an initramfs, an update bundle of them, and a disk that boots it.
// The same inputs give the same bytes. `make image` fetches the inputs and runs it.
package main

import (
	"bytes"
	"debug/buildinfo"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/version"
	"github.com/basalt-storage/basalt/image/linux"
)

// bootScript travels in the bundle, so that an update can change the kernel's command line.
//
//go:embed boot.cfg
var bootScript []byte

type builder struct {
	Init   string `required:"" type:"existingfile" help:"The basalt binary, statically linked for linux/amd64."`
	Kernel string `required:"" type:"existingdir" help:"Where Debian's kernel package is unpacked."`
	Grub   string `required:"" type:"existingdir" help:"Where Debian's GRUB packages are unpacked."`
	Out    string `required:"" type:"existingdir" help:"Where to write the image, the bundle and their parts."`
	Key    string `help:"A private key to sign the bundle with."`
	Trust  string `help:"The public keys whose updates the firmware accepts. The default is --key's own."`
}

func main() {
	var b builder
	kong.Parse(&b, kong.Description("Build Basalt's firmware image.")).FatalIfErrorf(b.build())
}

func (b *builder) build() error {
	seal, sealErr := bundle.LoadSeal(b.Key, b.Trust)
	program, programErr := readInit(b.Init)
	if err := errors.Join(sealErr, programErr); err != nil {
		return err
	}
	info, err := buildinfo.Read(bytes.NewReader(program))
	if err != nil {
		return err
	}
	files, filesErr := b.firmware(program)
	notices, noticesErr := b.notices(info)
	loaders, loadersErr := makeLoaders(b.Grub)
	if err := errors.Join(filesErr, noticesErr, loadersErr); err != nil {
		return err
	}
	files = append(files, bundle.File{Name: noticesName, Content: notices})
	packed, err := bundle.Pack(version.Of(info), seal, append(files, bundle.File{Name: bundle.Script, Content: bootScript})...)
	if err != nil {
		return err
	}
	for _, file := range append(files, bundle.File{Name: "basalt.bundle", Content: packed}) {
		if err := b.publish(file.Name, func(f *os.File) error { return writeAt(f, file.Content, 0) }); err != nil {
			return err
		}
	}
	if err := b.publish("basalt.img", func(f *os.File) error { return writeDisk(f, loaders, packed, notices) }); err != nil {
		return err
	}
	fmt.Print(advice(seal, version.Of(info)))
	return nil
}

func (b *builder) firmware(program []byte) ([]bundle.File, error) {
	kernel, err := linux.FindKernel(b.Kernel)
	if err != nil {
		return nil, err
	}
	modules, err := readModules(kernel)
	if err != nil {
		return nil, err
	}
	vmlinuz, kernelErr := os.ReadFile(kernel.Program)
	initramfs, err := makeInitramfs(program, kernel.Release, modules)
	return []bundle.File{{Name: "vmlinuz", Content: vmlinuz}, {Name: "initramfs", Content: initramfs}}, errors.Join(kernelErr, err)
}

// advice says what keeps a build from being a release.
func advice(seal bundle.Seal, release string) (text string) {
	if release == version.Unknown {
		text = "The version is \"devel\": the go command recorded no commit. It needs a Git checkout, and -buildvcs on.\n"
	}
	if seal.Signer == nil {
		text += "The bundle is not signed: no machine accepts it until `basalt bundle sign` has signed it.\n"
		if seal.Trust == nil {
			text += "The image trusts no key: it refuses updates until its boot medium has one. See docs/tasks/updates.md.\n"
		}
	}
	return text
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
	fmt.Printf("%-14s %8s\n", name, humanize.IBytes(uint64(info.Size())))
	return os.Rename(file.Name(), filepath.Join(b.Out, name))
}
