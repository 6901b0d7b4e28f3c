package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

const (
	// isolatedVariable marks the process that Isolate starts.
	isolatedVariable = "BASALT_BENCH_ISOLATED"
	tunnelName       = "wire"
)

// The wire's ends. They exist only in the two namespaces.
var (
	nearAddress, FarAddress = net.IPv4(192, 0, 2, 1), net.IPv4(192, 0, 2, 2)
	Loopback                = net.IPv4(127, 0, 0, 1)
)

// Isolated says whether this process has a network namespace of its own.
func Isolated() bool { return os.Getenv(isolatedVariable) != "" }

// IsolatedFor returns what was given to Isolate.
func IsolatedFor() string { return os.Getenv(isolatedVariable) }

// Isolate runs this command again in a new network namespace. A new user namespace spares it from needing root.
func Isolate(ctx context.Context, experiment string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, self, os.Args[1:]...)
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	command.Env, command.Stdout, command.Stderr = append(os.Environ(), isolatedVariable+"="+experiment), os.Stdout, os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   syscall.SIGTERM,
	}
	if err := command.Run(); err != nil {
		return fmt.Errorf("in new user and network namespaces: %w", err)
	}
	return nil
}

// RaiseLoopback makes the isolated process's namespace usable, and refuses any other.
func RaiseLoopback() error {
	devices, err := netlink.LinkList()
	if err != nil {
		return err
	}
	if first := devices[0].Attrs(); first.Flags&net.FlagUp != 0 {
		return fmt.Errorf("%s is set, but this network namespace is in use", isolatedVariable)
	}
	return netlink.LinkSetUp(devices[0])
}

// ControlLoopback gives connections to 127.0.0.1 a congestion control. It follows RaiseLoopback.
func ControlLoopback(congestion string) error {
	device, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.RouteReplace(&netlink.Route{
		LinkIndex: device.Attrs().Index, Dst: netlink.NewIPNet(Loopback), Src: Loopback,
		Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, Congctl: congestion,
	})
}

// Across runs work on a thread in a second namespace, whose only device is the wire's far end.
// There 127.0.0.1 is routed over the wire, so servers listen as in every other benchmark.
// Sockets must be opened by work's own goroutine.
func (w *Wire) Across(work func() error) error {
	near, err := w.openTunnel(nearAddress, FarAddress)
	if err != nil {
		return err
	}
	defer unix.Close(near)
	// Each lane holds a processor of Go's while it waits in the kernel, and so do the load and the bare socket.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 4)

	var thread errgroup.Group
	thread.Go(func() error {
		runtime.LockOSThread() // for good: the thread and its namespace end with the goroutine
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		far, err := w.openTunnel(FarAddress, Loopback)
		if err != nil {
			return err
		}
		defer unix.Close(far)
		var lanes errgroup.Group
		lanes.Go(func() error { return w.carry(near, far) })
		lanes.Go(func() error { return w.carry(far, near) })
		err = work()
		w.cut.Store(true)
		return errors.Join(err, lanes.Wait())
	})
	return thread.Wait()
}

// openTunnel makes a TUN device in the thread's namespace. Like a real card it has an MTU of 1500
// and offloads checksums and segmentation, which leaves the processors to the servers.
func (w *Wire) openTunnel(address, peer net.IP) (int, error) {
	request, err := unix.NewIfreq(tunnelName)
	if err != nil {
		return 0, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("/dev/net/tun: %w", err)
	}
	err = errors.Join(
		unix.IoctlIfreq(fd, unix.TUNSETIFF, request),
		unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4),
		os.WriteFile("/proc/sys/net/ipv4/conf/"+tunnelName+"/route_localnet", []byte("1"), 0),
		w.widenWindows(),
		w.routeTunnel(address, peer))
	if err != nil {
		return 0, errors.Join(fmt.Errorf("making a TUN device: %w", err), unix.Close(fd))
	}
	return fd, nil
}

// widenWindows lets TCP's buffers in the thread's namespace grow to the wire's window, if it has one.
func (w *Wire) widenWindows() error {
	if w.Window == 0 {
		return nil
	}
	limits := fmt.Append(nil, "4096 131072 ", w.Window)
	return errors.Join(os.WriteFile("/proc/sys/net/ipv4/tcp_rmem", limits, 0), os.WriteFile("/proc/sys/net/ipv4/tcp_wmem", limits, 0))
}

func (w *Wire) routeTunnel(address, peer net.IP) error {
	device, err := netlink.LinkByName(tunnelName)
	if err != nil {
		return err
	}
	return errors.Join(
		netlink.AddrAdd(device, &netlink.Addr{IPNet: netlink.NewIPNet(address)}),
		netlink.LinkSetUp(device),
		netlink.RouteAdd(&netlink.Route{
			LinkIndex: device.Attrs().Index, Dst: netlink.NewIPNet(peer), Scope: netlink.SCOPE_LINK, Congctl: w.Congestion,
		}))
}
