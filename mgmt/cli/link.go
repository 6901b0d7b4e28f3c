package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/local"
)

// requestTimeout leaves room for a format. Anything longer is a job.
const requestTimeout = 5 * time.Minute

// A link is the way to one array.
type link struct {
	base        *url.URL
	token       string
	fingerprint string
	isLocal     bool // its paths are this machine's
	client      *http.Client
}

func (s *Session) connect() (*link, error) {
	if s.link != nil {
		return s.link, nil
	}
	options, isLocal := s.options, s.options.URL == ""
	var err error
	if isLocal {
		if options, err = withLocalServer(options, s.tokenOptional); err != nil {
			return nil, err
		}
	}
	base, err := parseAddress(options.URL)
	if err != nil {
		return nil, err
	}
	if !isLocal {
		if options, err = withRemembered(options, base); err != nil {
			return nil, err
		}
	}
	s.link = &link{base: base, token: strings.TrimSpace(options.Token), fingerprint: options.Fingerprint, isLocal: isLocal, client: &http.Client{
		Timeout:       requestTimeout,
		Transport:     &http.Transport{TLSClientConfig: trusting(options.Fingerprint, base.Hostname())},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	return s.link, nil
}

func withRemembered(options Options, base *url.URL) (Options, error) {
	known, err := loadKnown()
	array := known[base.String()]
	options.Fingerprint, options.Token = cmp.Or(options.Fingerprint, array.Fingerprint), cmp.Or(options.Token, array.Token)
	return options, err
}

func withLocalServer(options Options, tokenOptional bool) (Options, error) {
	find := local.Discover
	if options.Dir != "" {
		find = func() (local.Endpoint, error) { return local.Find(options.Dir) }
	}
	server, err := find()
	if errors.Is(err, local.ErrNotRunning) {
		return options, fmt.Errorf("%w: start one, or give --dir or --url", err)
	} else if err != nil {
		return options, err
	}
	options.URL, options.Fingerprint = server.URL, cmp.Or(options.Fingerprint, server.Fingerprint)
	if options.Token != "" {
		return options, nil
	}
	options.Token, err = local.ReadToken(server.Dir)
	if tokenOptional {
		return options, nil
	} else if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("the server in %s was given its token: set BASALT_TOKEN here too", server.Dir)
	}
	return options, err
}

// parseAddress takes a bare host for HTTPS. It refuses to send a token across a network in clear.
func parseAddress(address string) (*url.URL, error) {
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	base, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	host := base.Hostname()
	if base.Scheme == "http" && host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("%s: an array serves plain HTTP only on loopback, so use https", address)
	}
	return &url.URL{Scheme: base.Scheme, Host: base.Host}, nil
}

// An untrustedError is a certificate that nobody has vouched for.
type untrustedError struct {
	fingerprint string
	changed     bool // another was given or pinned
}

func (e *untrustedError) Error() string {
	if e.changed {
		return "the certificate has fingerprint " + e.fingerprint + ", not the one given or pinned; if it was replaced, give the new one with --fingerprint; " +
			"if the array is encrypted and has restarted, it may be locked: see basalt array unlock"
	}
	return "the certificate is not trusted; if the array's console shows this fingerprint, add --fingerprint " + e.fingerprint
}

// trusting accepts the one certificate with a fingerprint or, given none, what the system trusts.
func trusting(fingerprint, host string) *tls.Config {
	fingerprint = strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(fingerprint, ":", " ")), ""))
	verify := func(state tls.ConnectionState) error {
		leaf := state.PeerCertificates[0]
		seen := auth.Fingerprint(leaf.Raw)
		if fingerprint == seen {
			return nil
		} else if fingerprint != "" {
			return &untrustedError{fingerprint: seen, changed: true}
		}
		chain := x509.NewCertPool()
		for _, intermediate := range state.PeerCertificates[1:] {
			chain.AddCert(intermediate)
		}
		if _, err := leaf.Verify(x509.VerifyOptions{DNSName: host, Intermediates: chain}); err != nil {
			return &untrustedError{fingerprint: seen}
		}
		return nil
	}
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: verify} // verify stands in for the usual check
}
