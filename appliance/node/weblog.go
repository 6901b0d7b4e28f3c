package node

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// handshakeInterval is the least time between two lines about failed handshakes.
const handshakeInterval = time.Hour

// A webLog takes the HTTP server's complaints. A browser fails several handshakes for each page until
// it trusts the certificate, and a line for each would scroll the claim code off the firmware's console.
type webLog struct {
	log        *slog.Logger
	seldom     rate.Sometimes
	handshakes atomic.Int64 // that have failed since the last line
}

func newWebLog(log *slog.Logger) *webLog {
	return &webLog{log: log, seldom: rate.Sometimes{Interval: handshakeInterval}}
}

func (l *webLog) Write(line []byte) (int, error) {
	complaint := strings.TrimSpace(string(line))
	if latest, isHandshake := strings.CutPrefix(complaint, "http: TLS handshake error from "); isHandshake {
		l.handshakes.Add(1)
		l.seldom.Do(func() {
			l.log.Info("clients gave up on HTTPS, as browsers do until they trust the certificate", "times", l.handshakes.Swap(0), "latest", latest)
		})
	} else {
		l.log.Info(complaint)
	}
	return len(line), nil
}
