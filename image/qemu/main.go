// Command qemu boots the firmware over drives that last from one run to the next. It is `make qemu`.
package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/image/vm"
)

const (
	drives    = 6
	driveSize = 8 << 30
)

type launcher struct {
	Image     string `default:"build/basalt.img" type:"existingfile" help:"The boot medium."`
	Dir       string `default:"basalt-qemu" help:"Where the drives and the token are kept."`
	UEFI      bool   `name:"uefi" help:"Boot by UEFI, not BIOS."`
	TPM       bool   `name:"tpm" help:"Give the machine a TPM 2.0, whose state is kept with the drives."`
	Accel     string `enum:"auto,kvm,emulation" default:"auto" env:"BASALT_ACCEL" help:"What runs the processor: kvm, emulation, or auto for KVM if it works."`
	HTTPSPort uint16 `name:"https-port" default:"8443" help:"The port on 127.0.0.1 for HTTPS."`
	ISCSIPort uint16 `name:"iscsi-port" default:"3260" help:"The port on 127.0.0.1 for iSCSI."`
	NVMePort  uint16 `name:"nvme-port" default:"4420" help:"The port on 127.0.0.1 for NVMe/TCP."`
}

func main() {
	var l launcher
	kong.Parse(&l, kong.Description("Boot Basalt's firmware in QEMU.")).FatalIfErrorf(l.run())
}

func (l *launcher) run() error {
	machine, err := l.assemble()
	if err != nil {
		return err
	}
	if l.TPM {
		if machine.TPM, err = vm.StartTPM("build/swtpm", filepath.Join(l.Dir, "tpm")); err != nil {
			return err
		}
		defer machine.TPM.CutPower()
	}
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	qemu, err := machine.Command(ctx)
	if err != nil {
		return err
	}
	qemu.Stderr = os.Stderr
	console, err := qemu.StdoutPipe()
	if err != nil {
		return err
	}
	if err := qemu.Start(); err != nil {
		return err
	}
	fmt.Printf("Booting with %d drives from %s. Ctrl-C cuts the power.\n", len(machine.Drives), l.Dir)
	l.relay(console, machine)
	if err := qemu.Wait(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("QEMU: %w (for a port that is taken, see --https-port and --iscsi-port)", err)
	}
	return nil
}

// assemble makes drives only where there are none, so that deleting one stands for losing it.
func (l *launcher) assemble() (vm.Machine, error) {
	m := vm.Machine{
		Image: l.Image, UEFI: l.UEFI, MemoryMiB: 2048, HTTPS: int(l.HTTPSPort), ISCSI: int(l.ISCSIPort), NVMe: int(l.NVMePort),
		TokenFile: filepath.Join(l.Dir, "token"), Accelerator: vm.Accelerator(l.Accel),
	}
	if err := os.MkdirAll(l.Dir, 0o700); err != nil {
		return m, err
	}
	_, err := os.Stat(m.TokenFile)
	if errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(m.TokenFile, []byte(rand.Text()+"\n"), 0o600)
	}
	if err != nil {
		return m, err
	}
	names, err := fs.Glob(os.DirFS(l.Dir), "drive*.img")
	for _, name := range names {
		m.Drives = append(m.Drives, filepath.Join(l.Dir, name))
	}
	if err == nil && len(names) == 0 {
		m.Drives, err = vm.BlankDrives(l.Dir, drives, driveSize)
	}
	return m, err
}

// relay shows the console. The first banner ends with the certificate's fingerprint, and then the
// user can be told how to reach the machine, whose own address means nothing out here.
func (l *launcher) relay(console io.Reader, machine vm.Machine) {
	lines := bufio.NewReader(console)
	for known := ""; ; {
		line, err := lines.ReadString('\n')
		fmt.Print(vm.PlainText(line))
		if err != nil {
			return
		}
		if words := strings.Fields(line); len(words) == 2 && words[0] == layout.FingerprintLabel && words[1] != known {
			known = words[1]
			if err := l.advise(machine, known); err != nil {
				fmt.Fprintln(os.Stderr, err)
			}
		}
	}
}

func (l *launcher) advise(machine vm.Machine, fingerprint string) error {
	const maxToken = 1024 // as in the firmware
	token, err := textfile.Read(machine.TokenFile, maxToken)
	if err != nil {
		return err
	}
	env := filepath.Join(l.Dir, "env")
	script := fmt.Sprintf("export BASALT_URL=%s\nexport BASALT_FINGERPRINT=%s\nexport BASALT_TOKEN=%s\n",
		machine.URL(), shellQuote(fingerprint), shellQuote(token))
	if err := os.WriteFile(env, []byte(script), 0o600); err != nil {
		return err
	}
	fmt.Printf(advice, machine.URL(), machine.Portal(), machine.NVMePortal(), shellQuote(env))
	return nil
}

const advice = `
From here, the array is at %s, iSCSI at %s and NVMe/TCP at %s.
Next, in another terminal:
  . %s
  bin/basalt array format        # the first time only
  bin/basalt volume create db --size 100GiB
`

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }
