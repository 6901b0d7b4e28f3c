package remotes

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/basalt-storage/basalt/controller/copying/peer"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
)

const (
	// connections each carry one batch. Together they fill 1 Gbit/s at 100 ms there and back.
	connections = 16
	// silence is how long a connection may carry nothing before the link counts as cut. It outlasts a checkpoint on a slow array.
	silence = 2 * time.Minute
	// paceBurst is the most that passes a bandwidth limit at once.
	paceBurst = 64 << 10
	maxURL    = 300
)

// parseURL takes an address as people paste it, and leaves out its path.
func parseURL(typed string) (string, error) {
	if typed = strings.TrimSpace(typed); !strings.Contains(typed, "://") {
		typed = "https://" + typed
	}
	u, err := url.Parse(typed)
	if err != nil || len(typed) > maxURL || u.Hostname() == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http" {
		return "", errors.New("give an address, such as https://192.0.2.8")
	}
	if _, err := trust.ParseAddress(u.Host, 443); err != nil {
		return "", err
	}
	if ip, err := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && u.Hostname() != "localhost" && (err != nil || !ip.IsLoopback()) {
		return "", errors.New("plain HTTP would show credentials to the network, so it is only for loopback: use https")
	}
	return u.Scheme + "://" + u.Host, nil
}

// traffic counts what a transfer's connections have carried, TLS and headers included.
type traffic struct{ sent, received atomic.Int64 }

func (set *Set) connect(ctx context.Context, r remote, counts *traffic) *peer.Client {
	return &peer.Client{URL: r.URL, Token: r.Token, Transport: set.transport(ctx, r, counts)}
}

// transport has connections of its own, which end with ctx.
func (set *Set) transport(ctx context.Context, r remote, counts *traffic) *http.Transport {
	config := trust.Trust{Fingerprint: r.Fingerprint}.Config("")
	transport := &http.Transport{
		TLSClientConfig: config, MaxIdleConnsPerHost: 2 * connections, MaxResponseHeaderBytes: 16 << 10, DisableCompression: true,
		IdleConnTimeout: 10 * time.Second, // less than an array's own
		DialContext: func(dialling context.Context, network, address string) (net.Conn, error) {
			dialling, cancel := context.WithTimeout(dialling, askPatience)
			defer cancel()
			conn, err := set.Dial(dialling, network, address)
			if err != nil {
				return nil, err
			}
			return &meteredConn{conn, ctx, r.limiter, counts}, nil
		},
	}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	return transport
}

// workersFor keeps a limited link from having so much under way that a request would time out.
func workersFor(r remote) int {
	if r.Bandwidth == 0 {
		return connections
	}
	return int(min(connections, 1+r.Bandwidth>>20))
}

type meteredConn struct {
	net.Conn
	ctx     context.Context
	limiter *rate.Limiter
	counts  *traffic
}

// pass puts off both deadlines, since a read waits for the answer all through a long write.
func (c *meteredConn) pass(bytes int) error {
	return errors.Join(c.limiter.WaitN(c.ctx, bytes), c.SetDeadline(time.Now().Add(silence)))
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:min(len(p), paceBurst)])
	if c.counts.received.Add(int64(n)); err != nil {
		return n, err
	}
	return n, c.pass(n)
}

func (c *meteredConn) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		part, n := p[done:min(len(p), done+paceBurst)], 0
		if err = c.pass(len(part)); err == nil {
			n, err = c.Conn.Write(part)
		}
		done += n
		c.counts.sent.Add(int64(n))
	}
	return done, err
}
