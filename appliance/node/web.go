package node

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/size"
	"github.com/basalt-storage/basalt/ui"
)

const (
	// maxConnections, with the limits on headers and bodies, bounds the memory of requests. More
	// wait to be accepted. There is no HTTP/2, so a connection has one request at a time.
	maxConnections = 128
	maxHeaderBytes = 16 << 10

	headerTimeout  = 5 * time.Second
	requestTimeout = 20 * time.Second
	idleTimeout    = 15 * time.Second
	// answerTimeout counts from the request, so it leaves room for a format.
	answerTimeout = 5 * time.Minute
	// stopTimeout is how long requests may take to finish when the node stops.
	stopTimeout = 5 * time.Second
)

type web struct {
	listener net.Listener
	server   *http.Server
	log      *slog.Logger
	serving  sync.WaitGroup
}

// listenForAdministrators takes their ports. The redirect needs no controller, and so is served at once.
func (n *Node) listenForAdministrators() (err error) {
	if n.config.TLS {
		if n.certificate, err = auth.NewCertificate(n.config.Log); err != nil {
			return err
		}
	}
	if n.web, err = listenHTTP(n.config, n.config.HTTP, n.certificate); err != nil || n.config.Redirect == "" {
		return err
	}
	if n.redirect, err = listenHTTP(n.config, n.config.Redirect, nil); err == nil {
		n.redirect.serve(redirectTo(n.HTTPAddr().Port))
	}
	return err
}

func (n *Node) certificateAlerts() []alert.Alert {
	if n.certificate == nil {
		return nil
	}
	return n.certificate.Alerts()
}

func listenHTTP(config Config, address string, certificate *auth.Certificate) (*web, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	listener = netutil.LimitListener(config.restrict(listener, machine.Management), maxConnections)
	if certificate != nil {
		listener = tls.NewListener(listener, certificate.TLSConfig())
	}
	return &web{listener: listener, log: config.Log, server: &http.Server{
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout,
		WriteTimeout: answerTimeout, IdleTimeout: idleTimeout,
		ErrorLog: log.New(newWebLog(config.Log), "", 0),
	}}, nil
}

// management gives the REST API its paths, and the web console all others.
func management(config api.Config) http.Handler {
	rest, mux := api.New(config), http.NewServeMux()
	for _, path := range []string{"/api/", "/healthz", "/metrics", "/debug/"} {
		mux.Handle(path, rest)
	}
	mux.Handle(api.PeersPrefix, api.Peers(config))
	mux.Handle("/", ui.New(ui.Config{
		Controller: config.Controller, Authority: config.Authority, Certificate: config.Certificate,
		Machine: config.Machine, Portal: config.Portal, ParseSize: size.Parse, API: rest, Log: config.Log, WriteLog: config.WriteLog,
	}))
	return mux
}

func (w *web) serve(handler http.Handler) {
	w.server.Handler = handler
	w.serving.Go(func() {
		if err := w.server.Serve(w.listener); !errors.Is(err, http.ErrServerClosed) {
			w.log.Error("the HTTP server has stopped", "error", err)
		}
	})
}

func (w *web) close() error {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	err := w.server.Shutdown(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = w.server.Close()
	}
	w.serving.Wait()
	_ = w.listener.Close() // still open only if it was never served
	return err
}
