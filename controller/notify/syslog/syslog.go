// Package syslog sends messages in the form of RFC 5424, over UDP, TCP or TLS. The standard library's
// package of this name has only the older form, and no TLS.
package syslog

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/controller/notify/peer"
)

// The transports.
const (
	UDP = "udp"
	TCP = "tcp"
	TLS = "tls"
)

// DefaultPorts is by transport.
var DefaultPorts = map[string]int{UDP: 514, TCP: 514, TLS: 6514}

// Facilities has the numbers of those that may be chosen.
var Facilities = map[string]int{
	"daemon": 3, "local0": 16, "local1": 17, "local2": 18, "local3": 19, "local4": 20, "local5": 21, "local6": 22, "local7": 23,
}

// A Severity is syslog's own.
type Severity int

// The severities in use.
const (
	Critical      Severity = 2
	Warning       Severity = 4
	Notice        Severity = 5
	Informational Severity = 6
)

const (
	// maxMessage is the length that RFC 5424 asks every receiver to take.
	maxMessage = 2048
	// Syslog has no acknowledgement. These are how long a server is given to show, by ICMP or by a reset, that it did not listen.
	datagramWait, streamWait = 200 * time.Millisecond, 2 * time.Second
)

// A Message has pairs of a name and a value for its text. Structured data would need a registered enterprise number.
type Message struct {
	At       time.Time
	Facility int
	Severity Severity
	Host, ID string // ASCII, without spaces
	Fields   [][2]string
}

var bareValue = regexp.MustCompile(`^[\w.:@/+-]+$`)

// format gives one line of ASCII, whatever the values are. It leaves out empty ones, and shortens one that does not fit.
func (m Message) format() []byte {
	line := fmt.Appendf(nil, "<%d>1 %s %s basalt - %s -", 8*m.Facility+int(m.Severity), m.At.UTC().Format(time.RFC3339), m.Host, m.ID)
	for _, field := range m.Fields {
		for value := []rune(field[1]); len(value) > 0; value = value[:len(value)*3/4] {
			if pair := " " + field[0] + "=" + quote(string(value)); len(line)+len(pair) <= maxMessage {
				line = append(line, pair...)
				break
			}
		}
	}
	return line
}

func quote(value string) string {
	if bareValue.MatchString(value) {
		return value
	}
	return strconv.QuoteToASCII(value)
}

// A Server takes messages.
type Server struct {
	Address   string `json:"address"`
	Transport string `json:"transport"`
	peer.Trust
}

// Send makes a connection for these messages alone. One that stayed open could die unnoticed, and swallow the next.
func (s Server) Send(ctx context.Context, messages []Message) error {
	if s.Transport == UDP {
		return peer.Converse(ctx, "udp", s.Address, func(conn *peer.Conn) error { return sendDatagrams(conn, messages) })
	}
	return peer.Converse(ctx, "tcp", s.Address, func(conn *peer.Conn) error {
		if s.Transport == TLS {
			return peer.Explain(sendStream(tls.Client(conn, s.Config(s.Address)), messages))
		}
		return sendStream(conn, messages)
	})
}

func sendDatagrams(conn net.Conn, messages []Message) error {
	for _, m := range messages {
		if _, err := conn.Write(m.format()); err != nil {
			return err
		}
	}
	return awaitObjection(conn, datagramWait)
}

type stream interface {
	net.Conn
	CloseWrite() error
}

// sendStream puts its length before each message, as RFC 5425 and RFC 6587 say.
func sendStream(conn stream, messages []Message) error {
	var frames []byte
	for _, m := range messages {
		line := m.format()
		frames = fmt.Appendf(frames, "%d %s", len(line), line)
	}
	if _, err := conn.Write(frames); err != nil {
		return err
	}
	if err := conn.CloseWrite(); err != nil {
		return err
	}
	return awaitObjection(conn, streamWait)
}

func awaitObjection(conn net.Conn, wait time.Duration) error {
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return err
	}
	switch n, err := conn.Read(make([]byte, 1)); {
	case n > 0:
		return errors.New("the server answered, which syslog never does: check its port, and whether it expects TLS")
	case errors.Is(err, io.EOF), errors.Is(err, os.ErrDeadlineExceeded):
		return nil
	default:
		return err
	}
}
