package guest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const relayFlag = "-relay-to"

// TestMain lets QEMU run the test's own program as a relay.
func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == relayFlag {
		relay(os.Args[2])
		return
	}
	m.Run()
}

// network has QEMU start a relay for each connection. A forward straight to an address would
// connect only once, and a host could not come back to an array that has restarted.
func (d description) network(t *testing.T) string {
	self, err := os.Executable()
	must(t, err)
	options := []string{"user,id=net,restrict=on,ipv6=off"}
	for port, address := range d.forwards {
		options = append(options, fmt.Sprintf("guestfwd=tcp:%s:%d-cmd:'%s' %s %s", arrayAddress, port, self, relayFlag, address))
	}
	return strings.Join(options, ",")
}

// relay joins the socket on standard input to an address, until either ends. It prints nothing,
// since that would reach the guest. Netcat would do, but Nagle's algorithm adds 40 ms to its replies.
func relay(address string) {
	guest, guestErr := net.FileConn(os.Stdin)
	// QEMU has accepted the connection already, so it is too late to refuse it. While the array is
	// down, the guest hears nothing.
	ctx, cancel := context.WithTimeout(context.Background(), 2*outage)
	defer cancel()
	var array net.Conn
	arrayErr := harness.Eventually(ctx, func() (err error) {
		array, err = net.Dial("tcp", address)
		return err
	})
	if errors.Join(guestErr, arrayErr) != nil {
		return
	}
	ended := make(chan struct{})
	forward := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		ended <- struct{}{}
	}
	go forward(guest, array)
	go forward(array, guest)
	<-ended
}
