// Package node wires one running array: the controller, its front ends and the HTTP server. It is
// all that `basalt serve` and the firmware have in common.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	_ "golang.org/x/crypto/x509roots/fallback" // for webhooks, mail and syslog: the firmware has no file of authorities

	"github.com/basalt-storage/basalt/appliance/version"
	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/memcached"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/support"
)

const (
	// programSize is resident memory that Go's limit does not count: the binary's code and data.
	programSize = 32 << 20
	// garbagePercent of the live heap may pile up between collections. Most of that heap is buffers, which cost nothing to mark.
	garbagePercent = 33
	// allowanceInterval is how often that limit follows the amount stored.
	allowanceInterval = time.Second
)

// Config describes a node.
type Config struct {
	// Drives lists the paths at which there may be drives. It is asked again and again.
	Drives func() ([]string, error)
	// Adopt makes Drives list a further path from now on. If it is nil, no other path can be used.
	Adopt func(path string) error
	// Describe tells what a drive says of itself. It may be nil.
	Describe func(path string) drives.SelfReport
	// SetLight turns the light of a drive's slot on or off. It may be nil.
	SetLight func(slot string, on bool) error
	// Array is the id of the only array to open. It may be empty.
	Array string
	// Forget is called before that array is erased, so that the next start does not insist on it. It may be nil.
	Forget func() error
	// Keys are what can unlock the array with nobody there.
	Keys keys.Config
	// Parity is for a format that does not give its own. It may be zero.
	Parity int
	// Memory is the budget of the whole process.
	Memory int64

	// HTTP, ISCSI and NVMe are the addresses to listen on. The last two, like the portals, may be several, with commas.
	HTTP, ISCSI, NVMe string
	// The portals are the hosts, or hosts and ports, that discovery gives out. They may be empty.
	ISCSIPortal, NVMePortal string
	// TLS serves HTTPS, with a self-signed certificate that the array keeps.
	TLS bool
	// Redirect is an address at which plain HTTP leads to HTTPS. It may be empty.
	Redirect string

	// Token is an administrator's token. ClaimCode can be traded for one. Either may be empty.
	Token, ClaimCode string
	// Machine is nil but in the firmware.
	Machine *machine.Machine
	// Confirmed is open while the firmware is on trial: see [controller.Config]. It may be nil.
	Confirmed <-chan struct{}
	// CheckFirmware is [controller.Config]'s too.
	CheckFirmware func() error

	Log *slog.Logger
	// KeptLog writes the log, if something keeps it. Otherwise the node remembers the end.
	KeptLog func(io.Writer) error
}

// A Node is running from Start until Close.
type Node struct {
	config      Config
	controller  *controller.Controller
	authority   *auth.Authority
	certificate *auth.Certificate // nil without TLS
	iscsi, nvme *ports
	caches      cacheFrontEnds
	web         *web
	redirect    *web // nil without one

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start returns once the node is listening. It needs no array: with blank drives it waits to be
// formatted, and with too few it waits for the rest.
func Start(config Config) (_ *Node, err error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.KeptLog == nil {
		recent := &support.Log{}
		config.Log, config.KeptLog = recent.Tee(config.Log), recent.Print
	}
	n := &Node{config: config, authority: auth.New(config.Token, config.ClaimCode, config.Log)}
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Close())
		}
	}()
	if err = n.listenForAdministrators(); err != nil {
		return nil, fmt.Errorf("HTTP: %w", err)
	}
	if n.iscsi, err = listen(config, block.ISCSI, config.ISCSI, config.ISCSIPortal); err != nil {
		return nil, err
	}
	if n.nvme, err = listen(config, block.NVMe, config.NVMe, config.NVMePortal); err != nil {
		return nil, err
	}
	n.caches = cacheFrontEnds{memcached.NewResources(config.Memory), config}
	debug.SetMemoryLimit(config.Memory - programSize)
	debug.SetGCPercent(garbagePercent)
	n.controller, err = controller.Open(controller.Config{
		Drives: drives.Config{
			Candidates: config.Drives, Adopt: config.Adopt, Describe: config.Describe, SetLight: config.SetLight,
			Array: config.Array, Forget: config.Forget, Parity: config.Parity,
		},
		Keys: config.Keys, Memory: config.Memory, Confirmed: config.Confirmed, CheckFirmware: config.CheckFirmware, Log: config.Log, Release: version.Running(),
		Prepare: n.prepare, ServeVolumes: n.serveVolumes, ServeCache: n.caches.serve,
		Alerts: n.certificateAlerts,
	})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	n.stop = stop
	n.workers.Go(func() { n.keepUp(ctx) })
	n.web.serve(management(api.Config{
		Controller: n.controller, Authority: n.authority, Certificate: n.certificate, Machine: config.Machine,
		Portal: n.portal, Log: config.Log, WriteLog: config.KeptLog,
	}))
	return n, nil
}

// prepare does last what cannot be undone, should the array have to stay down.
func (n *Node) prepare(array *controller.Array) error {
	if n.certificate != nil {
		if err := n.certificate.Attach(array.Catalog); err != nil {
			return err
		}
	}
	if err := n.authority.Attach(array.Catalog); err != nil {
		return err
	}
	if n.config.Machine != nil {
		network := n.config.Machine.Network
		network.Attach(arrayStore{array.Catalog})
		array.Caches.ExpectRemoteClients(func(address netip.Addr) bool { return network.Serves(address, machine.Data) })
	}
	n.makeFrontEnds(array)
	return nil
}

func (n *Node) keepUp(ctx context.Context) {
	for {
		n.authority.CatchUp()
		debug.SetMemoryLimit(n.controller.MemoryAllowance() - programSize - buffer.Mapped())
		select {
		case <-ctx.Done():
			return
		case <-time.After(allowanceInterval):
		}
	}
}

// Close stops taking requests, lets those under way finish, and then closes the array.
func (n *Node) Close() error {
	var errs []error
	for _, w := range []*web{n.redirect, n.web} {
		if w != nil {
			errs = append(errs, w.close())
		}
	}
	for _, p := range []*ports{n.iscsi, n.nvme} {
		if p != nil {
			errs = append(errs, p.close())
		}
	}
	if n.controller != nil {
		n.stop()
		n.workers.Wait()
		errs = append(errs, n.controller.Close())
		n.caches.resources.Close()
	}
	return errors.Join(errs...)
}

// Status describes the array, or its absence.
func (n *Node) Status() controller.Status { return n.controller.Status() }

// Up is closed once there is an array.
func (n *Node) Up() <-chan struct{} { return n.controller.Up() }

// Outdated is closed if the node must be closed and another started: see [controller.Controller.Outdated].
func (n *Node) Outdated() <-chan struct{} { return n.controller.Outdated() }

// HasRecoveryKey reports whether the array is up, and has such a slot.
func (n *Node) HasRecoveryKey() bool {
	a, err := n.controller.Array()
	return err == nil && slices.ContainsFunc(paging.All(a.Keys.List), func(s keys.Slot) bool { return s.Kind == keyring.Recovery.String() })
}

// Claimable reports whether the claim code would be accepted, and so is worth showing.
func (n *Node) Claimable() bool { return n.authority.Claimable() }

// Fingerprint is the SHA-256 of the certificate, or empty without TLS. It may change when Up
// closes, and when Recertified has a value.
func (n *Node) Fingerprint() string {
	if n.certificate == nil {
		return ""
	}
	return n.certificate.Fingerprint()
}

// Recertified has a value, for one receiver, when an administrator has replaced the certificate.
func (n *Node) Recertified() <-chan struct{} {
	if n.certificate == nil {
		return nil
	}
	return n.certificate.Replaced()
}

// HTTPAddr is where the HTTP server listens.
func (n *Node) HTTPAddr() *net.TCPAddr { return n.web.listener.Addr().(*net.TCPAddr) }

// ISCSIAddr is the first place where the iSCSI target listens.
func (n *Node) ISCSIAddr() *net.TCPAddr { return n.iscsi.address() }

// NVMeAddr is the same for the NVMe subsystem.
func (n *Node) NVMeAddr() *net.TCPAddr { return n.nvme.address() }
