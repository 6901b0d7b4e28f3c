package network

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/test/harness"
)

const patience = time.Minute

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A lab is a machine, which is this process's network namespace, and the world at the far end of
// its cables, which is another. Clocks have no namespace, so the machine's is a fake.
type lab struct {
	*Network
	t       *testing.T
	config  Config
	stop    context.CancelFunc
	offsets chan time.Duration // by which the clock was to be set
	errands chan func()        // for the thread that lives in the world
	world   int                // that thread
}

// newLab runs the test again in namespaces of its own, where there is no network but what it makes
// and /etc is empty. It returns nil unless this is that second run.
func newLab(t *testing.T) *lab {
	if !harness.Isolate(t) {
		return nil
	}
	must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	must(t, unix.Mount("tmpfs", "/etc", "tmpfs", 0, ""))
	l := &lab{t: t, config: Config{Medium: &store{}, RunDir: t.TempDir(), Log: slog.Default()}}
	l.offsets, l.errands = make(chan time.Duration, 100), make(chan func())
	go func() {
		runtime.LockOSThread()
		for errand := range l.errands {
			errand()
		}
	}()
	l.outside(func() error {
		l.world = unix.Gettid()
		return unix.Unshare(unix.CLONE_NEWNET)
	})
	return l
}

func init() { runtime.LockOSThread() } // so that the world never gets the thread that /proc/self is about

// outside runs f in the world. The sockets that it opens stay there.
func (l *lab) outside(f func() error) {
	l.t.Helper()
	done := make(chan error)
	l.errands <- func() { done <- f() }
	must(l.t, <-done)
}

// plug gives the machine a port. The cable's far end has the same name, and these addresses.
func (l *lab) plug(name string, addresses ...string) {
	l.t.Helper()
	cable := netlink.NewVeth(netlink.NewLinkAttrs())
	cable.Name, cable.PeerName, cable.PeerNamespace = name, name, netlink.NsPid(l.world)
	must(l.t, netlink.LinkAdd(cable))
	l.outside(func() error { return bringUp(name, addresses...) })
}

func named(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}

func bringUp(name string, addresses ...string) error {
	err := netlink.LinkSetUp(named(name))
	for _, address := range addresses {
		err = errors.Join(err, netlink.AddrAdd(named(name), &netlink.Addr{IPNet: ipNetOf(netip.MustParsePrefix(address)), Flags: unix.IFA_F_NODAD}))
	}
	return err
}

// boot starts a controller, in place of the last.
func (l *lab) boot() {
	if l.stop != nil {
		l.stop()
	}
	ctx, stop := context.WithCancel(l.t.Context())
	n, err := start(ctx, l.config, func(offset time.Duration) error {
		l.offsets <- offset
		return nil
	})
	l.Network, l.stop = n, stop
	must(l.t, err)
}

func (l *lab) change(settings string) {
	l.t.Helper()
	_, err := l.Change(parse(l.t, settings))
	must(l.t, err)
}

func (l *lab) confirm() {
	l.t.Helper()
	_, err := l.Confirm()
	must(l.t, err)
}

func (l *lab) status() machine.NetworkStatus {
	l.t.Helper()
	status, err := l.Status()
	must(l.t, err)
	return status
}

// await waits until the links' addresses, the routes and the problems read as wanted.
func (l *lab) await(want string) {
	l.t.Helper()
	l.eventually(func() error {
		status := l.status()
		var words []string
		for _, link := range status.Links {
			words = append(words, link.Name+fmt.Sprint(link.Addresses))
		}
		for _, route := range status.Routes {
			words = append(words, route.To+">"+route.Via)
		}
		if got := strings.Join(append(words, status.Problems...), " "); got != want {
			return fmt.Errorf("the network is %q, want %q", got, want)
		}
		return nil
	})
}

func (l *lab) eventually(try func() error) {
	l.t.Helper()
	err := try()
	for deadline := time.Now().Add(patience); err != nil && time.Now().Before(deadline); err = try() {
		time.Sleep(20 * time.Millisecond)
	}
	must(l.t, err)
}

// A session is a TCP connection from the world to the machine.
type session struct{ host, array net.Conn }

func (l *lab) connect(address string) (s session) {
	l.t.Helper()
	listener, err := net.Listen("tcp", ":0")
	must(l.t, err)
	defer listener.Close()
	to := netip.AddrPortFrom(netip.MustParseAddr(address), listener.Addr().(*net.TCPAddr).AddrPort().Port())
	l.outside(func() (err error) {
		s.host, err = net.DialTimeout("tcp", to.String(), patience)
		return err
	})
	s.array, err = listener.Accept()
	must(l.t, err)
	return s
}

const readSize = 1 << 20

// read has the host take readSize bytes from the array.
func (s session) read(t *testing.T) {
	t.Helper()
	go func() { _, _ = s.array.Write(make([]byte, readSize)) }()
	must(t, s.host.SetReadDeadline(time.Now().Add(patience)))
	_, err := io.CopyN(io.Discard, s.host, readSize)
	must(t, err)
}

func (s session) local() netip.Addr { return s.array.LocalAddr().(*net.TCPAddr).AddrPort().Addr() }
