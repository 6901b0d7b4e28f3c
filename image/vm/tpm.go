package vm

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// SWTPM is the program's path within the folder that `make build/swtpm` unpacks.
const SWTPM = "usr/bin/swtpm"

// A TPM is a running swtpm. It does not outlive this process.
type TPM struct {
	Socket  string
	Device  string // QEMU's model of it; tpm-crb if empty
	process *exec.Cmd
}

// StartTPM starts a TPM 2.0 for one run of a Machine. What the chip remembers is in the folder state, with its log.
func StartTPM(unpacked, state string) (*TPM, error) {
	return StartSWTPM(unpacked, state, "--ctrl", "--tpm2", "--log", "file=log")
}

// StartSWTPM listens before it returns. The channel is --ctrl for QEMU, or --server for a TPM's own commands.
func StartSWTPM(unpacked, state, channel string, flags ...string) (_ *TPM, err error) {
	if err := os.MkdirAll(state, 0o700); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "swtpm") // the state's path may be too long for a socket
	if err != nil {
		return nil, err
	}
	t := &TPM{Socket: filepath.Join(dir, "socket")}
	socket, err := listenAt(t.Socket)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	defer socket.Close()
	program, err := filepath.Abs(filepath.Join(unpacked, SWTPM))
	t.process = exec.Command(program, append([]string{"socket", "--tpmstate", "dir=.", channel, "type=unixio,fd=3"}, flags...)...)
	libraries := filepath.Join(filepath.Dir(program), "../lib/x86_64-linux-gnu")
	t.process.Env = append(os.Environ(), fmt.Sprintf("LD_LIBRARY_PATH=%s:%[1]s/swtpm", libraries))
	t.process.Dir, t.process.ExtraFiles = state, []*os.File{socket}
	t.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err == nil {
		err = t.process.Start()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%w; `make build/swtpm` unpacks it", err), os.RemoveAll(dir))
	}
	return t, nil
}

func listenAt(path string) (*os.File, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	listener.SetUnlinkOnClose(false)
	return listener.File()
}

// CutPower stops the TPM without warning. It may be called again.
func (t *TPM) CutPower() {
	_ = t.process.Process.Kill()
	_ = t.process.Wait()
	os.RemoveAll(filepath.Dir(t.Socket))
}

func (t *TPM) args() []string {
	if t == nil {
		return nil
	}
	return []string{
		"-chardev", "socket,id=swtpm,path=" + quote(t.Socket), "-tpmdev", "emulator,id=tpm,chardev=swtpm",
		"-device", cmp.Or(t.Device, "tpm-crb") + ",tpmdev=tpm",
	}
}
