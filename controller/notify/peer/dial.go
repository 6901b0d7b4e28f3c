// Package peer reaches a server that the administrator has named: it reads the address, dials it with bounds
// on time and memory, and decides whether to trust its certificate.
package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"syscall"
)

const (
	// maxHost is the longest name in the DNS.
	maxHost = 253
	// maxReceived is far above a chain of certificates and the answers of a session.
	maxReceived = 1 << 20
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// ParseAddress reads a host with or without a port, and returns both.
func ParseAddress(typed string, defaultPort int) (string, error) {
	typed = strings.TrimSpace(typed)
	if typed == "" || strings.ContainsAny(typed, "/@") { // it may hold a password, which a refusal must not take to the audit log
		return "", errors.New("give a host's name or address, and if need be a port, such as 192.0.2.9:" + strconv.Itoa(defaultPort))
	}
	host, port, err := net.SplitHostPort(typed)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(typed, "["), "]"), strconv.Itoa(defaultPort)
	}
	if ip, err := netip.ParseAddr(host); len(host) > maxHost || (err != nil || ip.Zone() != "") && !hostName.MatchString(host) {
		return "", fmt.Errorf("%.80q is neither a host's name nor an IP address", host)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", fmt.Errorf("a port is a number from 1 to 65535, not %.20q", port)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

// Dialer refuses link-local addresses, where clouds serve a machine's credentials.
var Dialer = &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkDestination(address) }}

func checkDestination(address string) error {
	peer, err := netip.ParseAddrPort(address)
	if err == nil && peer.Addr().Unmap().IsLinkLocalUnicast() {
		return errors.New("link-local addresses are refused")
	}
	return err
}

// A Conn reads only so much, and is closed when the context of its Converse ends.
type Conn struct {
	net.Conn
	left int
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.left <= 0 {
		return 0, errors.New("the server says far more than it should")
	}
	n, err := c.Conn.Read(p)
	c.left -= n
	return n, err
}

// CloseWrite tells a TCP server that nothing more will come.
func (c *Conn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

// Converse has one conversation with a server, on a connection of its own.
func Converse(ctx context.Context, network, address string, talk func(*Conn) error) error {
	conn, err := Dialer.DialContext(ctx, network, address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	switch err := talk(&Conn{conn, maxReceived}); {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("%s did not answer in time: check its port, and whether it expects TLS from the start", address)
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%s hung up: check its port, and whether it expects TLS from the start", address)
	default:
		return err
	}
}
