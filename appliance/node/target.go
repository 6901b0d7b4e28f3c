package node

import (
	"errors"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/iscsi"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	// bufferShare divides the memory budget: the front ends' buffers get one such share.
	bufferShare = 8
	// acceptRetry is the pause after running out of descriptors.
	acceptRetry = 100 * time.Millisecond
)

// A target is the iSCSI port. It is taken at the start, so that a clash shows at once. Until
// there is an array it hangs up on everyone: initiators retry after that, and give up for good
// after a refused login.
type target struct {
	config   Config
	listener *net.TCPListener
	running  sync.WaitGroup

	mu     sync.Mutex
	server *iscsi.Server
	closed bool
}

func listenISCSI(config Config) (*target, error) {
	listener, err := net.Listen("tcp", config.ISCSI)
	if err != nil {
		return nil, err
	}
	t := &target{config: config, listener: listener.(*net.TCPListener)}
	t.running.Go(t.hangUp)
	return t, nil
}

func (t *target) hangUp() {
	for {
		switch connection, err := t.listener.Accept(); {
		case err == nil:
			connection.Close()
		case errors.Is(err, net.ErrClosed), errors.Is(err, os.ErrDeadlineExceeded):
			return
		default:
			time.Sleep(acceptRetry)
		}
	}
}

func (t *target) serve(array *controller.Array) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	_ = t.listener.SetDeadline(time.Now()) // fails only when closed
	t.running.Wait()
	_ = t.listener.SetDeadline(time.Time{})
	t.server = iscsi.NewServer(iscsi.Config{
		TargetName: array.IQN(), Masking: array.Masking(), CHAP: array.CHAP, Portal: t.config.Portal,
		Buffers: buffer.NewPool(t.config.Memory / bufferShare), Log: t.config.Log,
	})
	t.running.Go(func() {
		if err := t.server.Serve(t.listener); err != nil && !errors.Is(err, net.ErrClosed) {
			t.config.Log.Error("the iSCSI target has stopped", "error", err)
		}
	})
}

func (t *target) close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	err := t.listener.Close()
	if t.server != nil {
		err = errors.Join(err, t.server.Close())
	}
	t.running.Wait()
	return err
}

// portal is what to tell administrators. Its host is empty if any of the machine's will do.
func (t *target) portal() string {
	if _, _, err := net.SplitHostPort(t.config.Portal); err == nil {
		return t.config.Portal
	}
	address, host := t.listener.Addr().(*net.TCPAddr), strings.Trim(t.config.Portal, "[]")
	if host == "" && !address.IP.IsUnspecified() {
		host = address.IP.String()
	}
	return net.JoinHostPort(host, strconv.Itoa(address.Port))
}
