// Package serve runs the array as an ordinary process, over files or block devices.
package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/mgmt/local"
	"github.com/basalt-storage/basalt/mgmt/size"
)

// An Environment is what the program gives its local commands.
type Environment struct {
	Dir   string
	Token string // may be empty
	// Program is how the user calls this program, for the commands that it suggests.
	Program string
	Out     io.Writer
	Log     *slog.Logger
}

// storage holds the flags that Command and Check share.
type storage struct {
	Drive  []string   `placeholder:"PATH" sep:"none" type:"path" help:"A block device or file to use, instead of DIR's own files. May be repeated."`
	Memory size.Bytes `default:"2GiB" help:"The budget of resident memory, from 128MiB."`

	PassphraseFile string `placeholder:"FILE" help:"A file with the passphrase that unlocks the array, and that encrypts a new one (default: BASALT_PASSPHRASE, or none)."`
}

func (s storage) validate() error {
	if s.Memory < engine.MinMemory {
		return fmt.Errorf("--memory is %s, and must be at least %s", s.Memory, size.Bytes(engine.MinMemory))
	}
	return nil
}

// Command is `basalt serve`.
type Command struct {
	Drives    int        `default:"6" help:"How many drive files the first start makes."`
	DriveSize size.Bytes `default:"8GiB" help:"The size of each, from 256MiB. They are sparse."`
	Parity    int        `default:"2" help:"How many drives a new array may lose at once, 1 to 3."`
	storage
	HTTP        string `name:"http" default:"127.0.0.1:8080" help:"Where the API listens: plain HTTP on loopback, HTTPS elsewhere."`
	ISCSI       string `name:"iscsi" default:"127.0.0.1:3260" help:"Where the iSCSI target listens. Separate several addresses with commas."`
	ISCSIPortal string `name:"iscsi-portal" placeholder:"HOST[:PORT]" help:"The addresses that iSCSI discovery gives out, behind NAT or a forwarded port."`
	NVMe        string `name:"nvme" default:"127.0.0.1:4420" help:"Where the NVMe/TCP subsystem listens. Separate several addresses with commas."`
	NVMePortal  string `name:"nvme-portal" placeholder:"HOST[:PORT]" help:"The addresses that NVMe discovery gives out."`
}

// Validate is called by kong, before anything is made.
func (c *Command) Validate() error {
	switch {
	case c.Drives < engine.MinDrives || c.Drives > engine.MaxDrives:
		return fmt.Errorf("--drives is from %d to %d", engine.MinDrives, engine.MaxDrives)
	case c.DriveSize < engine.MinDriveSize:
		return fmt.Errorf("--drive-size is %s, and must be at least %s", c.DriveSize, size.Bytes(engine.MinDriveSize))
	case c.Parity < 1 || c.Parity > engine.MaxParity:
		return fmt.Errorf("--parity is from 1 to %d", engine.MaxParity)
	}
	return cmp.Or(checkPortals("--iscsi-portal", c.ISCSIPortal), checkPortals("--nvme-portal", c.NVMePortal), c.validate())
}

func checkPortals(flag, list string) error {
	if list != "" && slices.ContainsFunc(strings.Split(list, ","), func(p string) bool { return !isPortal(p) }) {
		return fmt.Errorf("%s is a host, or a host and port, not %q", flag, list)
	}
	return nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9.-]{1,253}$`)

func isPortal(portal string) bool {
	host, port, err := net.SplitHostPort(portal)
	if err != nil {
		host = strings.Trim(portal, "[]")
	} else if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return false
	}
	_, err = netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

// Run serves until ctx ends.
func (c *Command) Run(ctx context.Context, env *Environment) error {
	web, err := net.ResolveTCPAddr("tcp", c.HTTP)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	secrets, err := c.takeKeys(env.Log)
	if used, _ := os.ReadDir(env.Dir); err == nil && len(used)+len(c.Drive) == 0 {
		err = checkForNewArray(secrets) // before there is even a directory
	}
	if err != nil {
		return err
	}
	if err := os.MkdirAll(env.Dir, 0o700); err != nil {
		return err
	}
	dir, err := openDirectory(env.Dir, c.Drive)
	if err != nil {
		return err
	}
	defer dir.close()
	if err := errors.Join(dir.forgetLift(), dir.makeDrivesOnce(c.Drives, int64(c.DriveSize), c.formatWith(secrets))); err != nil {
		return err
	}
	token := strings.TrimSpace(env.Token)
	if token == "" {
		if token, err = dir.token(); err != nil {
			return err
		}
	}
	config := node.Config{
		Drives: dir.candidates, Adopt: dir.adopt, Forget: dir.forget, Keys: secrets, Parity: c.Parity, Memory: int64(c.Memory),
		HTTP: web.String(), TLS: !web.IP.IsLoopback(), Token: token,
		ISCSI: c.ISCSI, ISCSIPortal: c.ISCSIPortal, NVMe: c.NVMe, NVMePortal: c.NVMePortal, Log: env.Log,
		Describe: hardware.Local().Describe, SetLight: hardware.Local().SetLight,
	}
	for ctx.Err() == nil {
		config.Array = dir.state.Array // no node runs, so nothing changes it
		n, err := node.Start(config)
		if err == nil {
			err = errors.Join(attend(ctx, n, dir, env, secrets.Passphrase != ""), n.Close())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// attend says that the node is there, again if its array comes up later or its certificate
// changes, and waits for the end.
func attend(ctx context.Context, n *node.Node, dir *directory, env *Environment, hasPassphrase bool) error {
	ctx, stop := context.WithCancel(ctx)
	var lifts sync.WaitGroup
	defer lifts.Wait()
	defer stop()
	lifts.Go(func() { dir.answerLifts(ctx, n.LiftPurgeDelay) })
	for {
		up, status, endpoint := n.Up(), n.Status(), endpointOf(n)
		array := ""
		if status.IQN != "" {
			up, array = nil, status.ID
		}
		if err := errors.Join(dir.remember(array), dir.tenancy.Announce(endpoint)); err != nil {
			return err
		}
		greet(env, status, endpoint, keyFacts{hasPassphrase, n.HasRecoveryKey()})
		select {
		case <-ctx.Done():
			return nil
		case <-n.Outdated():
			return nil
		case <-up:
		case <-n.Recertified():
		}
	}
}

func endpointOf(n *node.Node) local.Endpoint {
	e := local.Endpoint{URL: "http://", ISCSI: reachable(n.ISCSIAddr()), NVMe: reachable(n.NVMeAddr()), Fingerprint: n.Fingerprint()}
	if e.Fingerprint != "" {
		e.URL = "https://"
	}
	e.URL += reachable(n.HTTPAddr())
	return e
}

// reachable is an address at which this machine finds a listener.
func reachable(listening *net.TCPAddr) string {
	if listening.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(listening.Port))
	}
	return listening.String()
}
