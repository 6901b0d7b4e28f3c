package node

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/iscsi"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	// bufferShare divides the memory budget: the front ends' buffers get one such share.
	bufferShare = 8
	// maxPortals is twice the paths that hosts commonly use.
	maxPortals = 16
	// acceptRetry is the pause after running out of descriptors.
	acceptRetry = 100 * time.Millisecond
)

// A target is the iSCSI ports. They are taken at the start, so that a clash shows at once. Until
// there is an array it hangs up on everyone: initiators retry after that, and give up for good
// after a refused login.
type target struct {
	config    Config
	listeners []*net.TCPListener
	running   sync.WaitGroup

	mu     sync.Mutex
	server *iscsi.Server
	closed bool
}

func listenISCSI(config Config) (*target, error) {
	addresses := split(config.ISCSI)
	if len(addresses) == 0 || max(len(addresses), len(split(config.Portal))) > maxPortals {
		return nil, fmt.Errorf("give from 1 to %d addresses", maxPortals)
	}
	t := &target{config: config}
	for _, address := range addresses {
		opened, err := net.Listen("tcp", address)
		if err != nil {
			return nil, errors.Join(err, t.close())
		}
		listener := opened.(*net.TCPListener)
		t.listeners = append(t.listeners, listener)
		t.running.Go(func() { hangUp(listener) })
	}
	return t, nil
}

func split(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
}

func hangUp(listener *net.TCPListener) {
	for {
		switch connection, err := listener.Accept(); {
		case err == nil:
			connection.Close()
		case errors.Is(err, net.ErrClosed), errors.Is(err, os.ErrDeadlineExceeded):
			return
		default:
			time.Sleep(acceptRetry)
		}
	}
}

func (t *target) serve(array *controller.Array) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	for _, listener := range t.listeners {
		_ = listener.SetDeadline(time.Now()) // fails only when closed
	}
	t.running.Wait()
	t.server = iscsi.NewServer(iscsi.Config{
		TargetName: array.IQN(), Masking: array.Masking(), CHAP: array.CHAP, Portals: split(t.config.Portal),
		Buffers: buffer.NewPool(t.config.Memory / bufferShare), Log: t.config.Log,
	})
	array.WatchConnections(t.connections)
	for _, listener := range t.listeners {
		_ = listener.SetDeadline(time.Time{})
		t.running.Go(func() {
			if err := t.server.Serve(t.config.restrict(listener, machine.Data)); err != nil && !errors.Is(err, net.ErrClosed) {
				t.config.Log.Error("the iSCSI target has stopped", "error", err)
			}
		})
	}
}

func (t *target) connections() (all []controller.Connection) {
	for _, s := range t.server.Sessions() {
		all = append(all, controller.Connection{
			Initiator: s.Initiator, Protocol: "iscsi", Address: s.Remote.String(), Portal: s.Local.String(), Since: s.Since.UTC().Truncate(time.Second),
		})
	}
	return all
}

func (t *target) close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	var err error
	for _, listener := range t.listeners {
		err = errors.Join(err, listener.Close())
	}
	if t.server != nil {
		err = errors.Join(err, t.server.Close())
	}
	t.running.Wait()
	return err
}

// portal is what to tell administrators. Its host is empty if any of the machine's will do.
func (t *target) portal() string {
	first, _, _ := strings.Cut(t.config.Portal, ",")
	if _, _, err := net.SplitHostPort(first); err == nil {
		return first
	}
	address, host := t.listeners[0].Addr().(*net.TCPAddr), strings.Trim(first, "[]")
	if host == "" && !address.IP.IsUnspecified() {
		host = address.IP.String()
	}
	return net.JoinHostPort(cmp.Or(host, t.config.dataHost()), strconv.Itoa(address.Port))
}
