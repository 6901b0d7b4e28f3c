package mail

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/smtp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/notify/peer"
)

// The ways to secure a session.
const (
	StartTLS    = "starttls"
	ImplicitTLS = "tls"
	Plain       = "none"
)

// DefaultPorts is by the way in which a session is secured.
var DefaultPorts = map[string]int{StartTLS: 587, ImplicitTLS: 465, Plain: 25}

// ErrSomeRefused means that a letter was sent, but not to everyone. Sending it again would only tire the rest.
var ErrSomeRefused = errors.New("the other recipients were sent it")

// A Server takes letters. A session that should have TLS never goes on without, and a password is never sent without.
type Server struct {
	Address  string `json:"address"`
	Security string `json:"security"`
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`
	peer.Trust
}

// Send succeeds once the server has accepted the letter.
func (s Server) Send(ctx context.Context, l Letter) error {
	return peer.Converse(ctx, "tcp", s.Address, func(conn *peer.Conn) error {
		client, err := s.greet(conn)
		if err != nil {
			return peer.Explain(err)
		}
		if err := s.signIn(client); err != nil {
			return err
		}
		return hand(client, l)
	})
}

func (s Server) greet(conn net.Conn) (*smtp.Client, error) {
	config := s.Config(s.Address)
	if s.Security == ImplicitTLS {
		conn = tls.Client(conn, config)
	}
	client, err := smtp.NewClient(conn, config.ServerName)
	if err == nil {
		err = client.Hello(literal(conn.LocalAddr()))
	}
	if err != nil || s.Security != StartTLS {
		return client, err
	}
	if offered, _ := client.Extension("STARTTLS"); !offered {
		return nil, errors.New("the server does not offer STARTTLS, so nothing was sent")
	}
	return client, client.StartTLS(config)
}

// literal is how a client that has no name in the DNS introduces itself.
func literal(local net.Addr) string {
	address, _ := netip.ParseAddrPort(local.String()) // it is TCP's
	ip := address.Addr().Unmap().WithZone("")
	if ip.Is6() {
		return "[IPv6:" + ip.String() + "]"
	}
	return "[" + ip.String() + "]"
}

func (s Server) signIn(client *smtp.Client) error {
	if s.User == "" {
		return nil
	}
	_, offered := client.Extension("AUTH")
	mechanisms := strings.Fields(strings.ToUpper(offered))
	var auth smtp.Auth
	switch _, secure := client.TLSConnectionState(); {
	case !secure:
		return errors.New("a password is sent only over TLS")
	case slices.Contains(mechanisms, "PLAIN"):
		auth = smtp.PlainAuth("", s.User, s.Password, s.Config(s.Address).ServerName)
	case slices.Contains(mechanisms, "LOGIN"):
		auth = &login{[]string{s.User, s.Password}}
	default:
		return fmt.Errorf("the server takes a password by neither PLAIN nor LOGIN; it offers %.80q", offered)
	}
	if err := client.Auth(auth); err != nil {
		return fmt.Errorf("the server refused the user or the password: %w", err)
	}
	return nil
}

// login is the only mechanism that Exchange has for passwords. Its prompts vary, but their order does not.
type login struct{ answers []string }

func (*login) Start(*smtp.ServerInfo) (string, []byte, error) { return "LOGIN", nil, nil }

func (l *login) Next(_ []byte, more bool) ([]byte, error) {
	if !more {
		return nil, nil
	}
	if len(l.answers) == 0 {
		return nil, errors.New("it asks for more than those")
	}
	answer := l.answers[0]
	l.answers = l.answers[1:]
	return []byte(answer), nil
}

func hand(client *smtp.Client, l Letter) error {
	if err := client.Mail(l.From); err != nil {
		return fmt.Errorf("the server refused mail from %s: %w", l.From, err)
	}
	var refused []error
	for _, to := range l.To {
		if err := client.Rcpt(to); err != nil {
			refused = append(refused, fmt.Errorf("the server refused mail to %s: %w", to, err))
		}
	}
	if len(refused) == len(l.To) {
		return refused[0]
	}
	data, err := client.Data()
	if err == nil {
		_, _ = data.Write(l.compose()) // Close fails too
		err = data.Close()
	}
	if err != nil {
		return fmt.Errorf("the server refused the message: %w", err)
	}
	_ = client.Quit() // it has the letter
	if len(refused) > 0 {
		return fmt.Errorf("%w; %w", refused[0], ErrSomeRefused)
	}
	return nil
}
