package caches

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// normalListen takes no host names: a start must not depend on DNS.
func normalListen(typed string) (string, error) {
	host, port, err := net.SplitHostPort(strings.TrimSpace(typed))
	if host == "localhost" {
		host = "127.0.0.1"
	}
	number, portErr := strconv.ParseUint(port, 10, 16)
	address, hostErr := netip.ParseAddr(host)
	switch {
	case err != nil || portErr != nil || hostErr != nil && host != "" || len(address.Zone()) > catalog.MaxNameLength:
		return "", refusal.BadField("listen", "%.80q is not an IP address and a port, such as 192.0.2.7:11211, or :11211 for all of the machine's", typed)
	case host != "":
		host = address.Unmap().String()
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

// listen takes the record's address, and writes in the port if that was left to the kernel.
func (r *record) listen() (net.Listener, error) {
	listener, err := net.Listen("tcp", r.Listen)
	if err != nil {
		return nil, &refusal.Error{Cause: refusal.Conflict, Field: "listen", Message: err.Error()}
	}
	r.Listen = strings.TrimSuffix(r.Listen, portOf(r.Listen)) + portOf(listener.Addr().String())
	return listener, nil
}

func normalRanges(typed []string) ([]netip.Prefix, error) {
	if len(typed) > MaxRanges {
		return nil, refusal.BadField("allow", "a cache has at most %d ranges", MaxRanges)
	}
	var ranges []netip.Prefix
	for _, text := range typed {
		text = strings.TrimSpace(text)
		r, err := netip.ParsePrefix(text)
		if address, addressErr := netip.ParseAddr(text); addressErr == nil {
			r, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil || r.Addr().Is4In6() { // clients' addresses are unmapped, so that would match none
			return nil, refusal.BadField("allow", "%.80q is not an address, or a range such as 192.0.2.0/24", text)
		}
		if !slices.Contains(ranges, r.Masked()) {
			ranges = append(ranges, r.Masked())
		}
	}
	return ranges, nil
}

// CacheAuth is what a cache's clients must give. If it is empty they need give nothing.
type CacheAuth struct {
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty" doc:"It is never shown again."`
}

// The text protocol has a space between the two.
var credentialForm = regexp.MustCompile(`^[!-~]+$`)

func (auth CacheAuth) login() (Login, error) {
	if auth == (CacheAuth{}) {
		return Login{}, nil
	}
	for _, field := range [][2]string{{"auth.user", auth.User}, {"auth.password", auth.Password}} {
		if len(field[1]) > MaxCredential || !credentialForm.MatchString(field[1]) {
			return Login{}, refusal.BadField(field[0], "give from 1 to %d printable ASCII characters, and no space", MaxCredential)
		}
	}
	l := Login{User: auth.User, Salt: rand.Text()}
	l.Digest = l.digest([]byte(auth.Password))
	return l, nil
}

// Login is what is recorded of a CacheAuth. The digest is a quick one, since every
// connection pays for it, and the password crosses the network in the clear in any case.
type Login struct {
	User   string `json:"user"`
	Salt   string `json:"salt"`
	Digest string `json:"digest"`
}

func (l Login) digest(password []byte) string {
	mac := hmac.New(sha256.New, []byte(l.Salt))
	mac.Write(password)
	return hex.EncodeToString(mac.Sum(nil))
}

// Admits checks a client's credentials.
func (l Login) Admits(user, password []byte) bool {
	return hmac.Equal([]byte(l.digest(password)), []byte(l.Digest)) && string(user) == l.User
}
