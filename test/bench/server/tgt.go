package server

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/wire"
	"github.com/basalt-storage/basalt/test/harness"
)

const tgtTarget = "iqn.2026-01.example.basalt:tgt"

// tgtSettings give tgt the largest segments and bursts that libiscsi offers. Its own are 8 KiB.
var tgtSettings = []string{
	"MaxRecvDataSegmentLength=262144", "MaxXmitDataSegmentLength=262144", "FirstBurstLength=262144",
	"MaxBurstLength=262144", "InitialR2T=No", "ImmediateData=Yes",
}

// A tgt is a daemon of our own. Its control socket is in its own directory, so that no command
// can reach a tgtd that the machine may be running.
type tgt struct {
	root, dir string
	cached    bool // it uses the page cache, and promises nothing
}

func Tgt(cached bool) Starter {
	return func(ctx context.Context, s *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error) {
		return tgt{s.Tgt, dir, cached}.start(ctx, size)
	}
}

func (t tgt) start(ctx context.Context, size int64) (*Server, harness.Disk, error) {
	portal, err := freePortal()
	if err != nil {
		return nil, harness.Disk{}, err
	}
	var log bytes.Buffer
	daemon := t.command(context.WithoutCancel(ctx), "tgtd", "--foreground", "--iscsi", "portal="+portal)
	daemon.Stderr, daemon.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := daemon.Start(); err != nil {
		return nil, harness.Disk{}, fmt.Errorf("%w (`make bench` fetches tgt)", err)
	}
	stop := func() {
		_ = daemon.Process.Kill() // it ignores SIGTERM while it has a target
		_ = daemon.Wait()
	}
	if err := t.configure(ctx, size); err != nil {
		stop()
		return nil, harness.Disk{}, fmt.Errorf("%w\n%s", err, &log)
	}
	disk := harness.Disk{Portal: portal, Target: tgtTarget, Initiator: harness.Initiator, LUN: 1}
	return &Server{Name: "tgt", pid: func() int { return daemon.Process.Pid }, Stop: stop}, disk, nil
}

func (t tgt) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, filepath.Join(t.root, "usr/sbin", program), args...)
	libraries, _ := filepath.Glob(filepath.Join(t.root, "usr/lib/*-linux-gnu"))
	command.Dir = t.dir // a socket's path has to be short, so it is relative
	command.Env = append(os.Environ(), "TGT_IPC_SOCKET=control", "LD_LIBRARY_PATH="+strings.Join(libraries, ":"))
	return command
}

func (t tgt) admin(ctx context.Context, request string) error {
	output, err := t.command(ctx, "tgtadm", strings.Fields("--lld iscsi "+request)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("tgtadm %s: %w: %s", request, err, output)
	}
	return nil
}

func (t tgt) configure(ctx context.Context, size int64) error {
	const attempts, pause = 100, 50 * time.Millisecond
	path := filepath.Join(t.dir, "volume.img")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	if err := os.Truncate(path, size); err != nil {
		return err
	}
	for attempt := 0; attempt < attempts && t.admin(ctx, "--mode target --op show") != nil; attempt++ {
		time.Sleep(pause)
	}
	unit := "--mode logicalunit --op new --tid 1 --lun 1 --backing-store volume.img"
	if !t.cached {
		unit += " --bsoflags direct:sync"
	}
	requests := []string{
		"--mode target --op new --tid 1 --targetname " + tgtTarget,
		unit,
		"--mode target --op bind --tid 1 --initiator-address " + wire.Loopback.String(),
	}
	if wire.Isolated() { // the client is at the other end of the long link
		requests = append(requests, "--mode target --op bind --tid 1 --initiator-address "+wire.FarAddress.String())
	}
	for _, setting := range tgtSettings {
		name, value, _ := strings.Cut(setting, "=")
		requests = append(requests, "--mode target --op update --tid 1 --name "+name+" --value "+value)
	}
	for _, request := range requests {
		if err := t.admin(ctx, request); err != nil {
			return err
		}
	}
	return nil
}

func freePortal() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
