package replicate

import (
	"errors"
	"io"
	"net"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/wire"
)

// across gives work an address that leads to an array over the wire. Both arrays stay in this namespace.
func across(w *wire.Wire, array string, work func(url string) error) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	var relay errgroup.Group
	relay.Go(func() error {
		defer listener.Close()
		return w.Across(func() error { return forward(listener, strings.TrimPrefix(array, "http://")) })
	})
	err = work("http://" + listener.Addr().String())
	listener.Close()
	return errors.Join(err, relay.Wait())
}

// forward dials from its caller's thread, which is at the wire's far end.
func forward(listener net.Listener, to string) error {
	for {
		near, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		far, err := net.Dial("tcp", to)
		if err != nil {
			return errors.Join(err, near.Close())
		}
		go pour(near, far)
		go pour(far, near)
	}
}

func pour(to, from net.Conn) {
	_, _ = io.Copy(to, from) // the arrays see a cut link
	to.Close()
}
