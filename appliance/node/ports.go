package node

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	// maxPortals is twice the paths that hosts commonly use.
	maxPortals = 16
	// acceptRetry is the pause after running out of descriptors.
	acceptRetry = 100 * time.Millisecond
)

// A frontEnd serves volumes.
type frontEnd interface {
	Serve(net.Listener) error
	Close() error
}

// ports are one protocol's. They are taken at the start, so that a clash shows at once. Until
// an array serves they hang up on everyone: initiators retry after that, and give up for good
// after a refused login.
type ports struct {
	config    Config
	protocol  block.Protocol
	portals   []string
	listeners []*net.TCPListener
	running   sync.WaitGroup

	mu     sync.Mutex
	server frontEnd
	closed bool
}

func listen(config Config, protocol block.Protocol, addresses, portals string) (*ports, error) {
	p := &ports{config: config, protocol: protocol, portals: split(portals)}
	if count := len(split(addresses)); count == 0 || max(count, len(p.portals)) > maxPortals {
		return nil, fmt.Errorf("%s: give from 1 to %d addresses", protocol.Title(), maxPortals)
	}
	for _, address := range split(addresses) {
		opened, err := net.Listen("tcp", address)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", protocol.Title(), err), p.close())
		}
		listener := opened.(*net.TCPListener)
		p.listeners = append(p.listeners, listener)
		p.running.Go(func() { hangUp(listener) })
	}
	return p, nil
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

func (p *ports) attach(array *controller.Array, server frontEnd, visits func() []transport.SessionInfo) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	p.server = server
	array.Access.WatchConnections(func() (all []access.Connection) {
		for _, v := range visits() {
			all = append(all, access.Connection{
				Initiator: v.Initiator, Protocol: p.protocol, Address: v.Remote.String(), Portal: v.Local.String(), Since: v.Since.UTC().Truncate(time.Second),
			})
		}
		return all
	})
}

// serve hands the listeners to the front end that was attached.
func (p *ports) serve() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	for _, listener := range p.listeners {
		_ = listener.SetDeadline(time.Now()) // fails only when closed
	}
	p.running.Wait()
	for _, listener := range p.listeners {
		_ = listener.SetDeadline(time.Time{})
		p.running.Go(func() { _ = p.server.Serve(p.config.restrict(listener, machine.Data)) }) // it ends only by being closed
	}
}

func (p *ports) close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	var err error
	for _, listener := range p.listeners {
		err = errors.Join(err, listener.Close())
	}
	if p.server != nil {
		err = errors.Join(err, p.server.Close())
	}
	p.running.Wait()
	return err
}

func (p *ports) address() *net.TCPAddr { return p.listeners[0].Addr().(*net.TCPAddr) }

// portal is what to tell administrators. Its host is empty if any of the machine's will do.
func (p *ports) portal() string {
	var host string
	if len(p.portals) > 0 {
		if _, _, err := net.SplitHostPort(p.portals[0]); err == nil {
			return p.portals[0]
		}
		host = strings.Trim(p.portals[0], "[]")
	}
	if host == "" && !p.address().IP.IsUnspecified() {
		host = p.address().IP.String()
	}
	return net.JoinHostPort(host, strconv.Itoa(p.address().Port))
}
