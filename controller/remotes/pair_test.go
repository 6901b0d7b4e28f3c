package remotes_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/test/rig"
)

// A site is an array that another can reach on loopback. Each of a pair knows the other as "other".
type site struct {
	*rig.Rig
	url string
	// serving is held against a restart, which a real server's requests do not outlast either.
	serving sync.RWMutex
	// fuse counts down the bytes that this site may still write to the link. At zero the link is cut, unless blown is set.
	fuse    atomic.Int64
	down    atomic.Bool
	blown   atomic.Pointer[func()]
	written atomic.Int64
}

var errCut = errors.New("the link is cut")

type fusedConn struct {
	net.Conn
	from *site
}

func (c fusedConn) Write(p []byte) (int, error) {
	n := int64(len(p))
	c.from.written.Add(n)
	if left := c.from.fuse.Add(-n); left <= 0 && left+n > 0 {
		if blown := c.from.blown.Swap(nil); blown != nil {
			(*blown)()
		} else {
			c.from.down.Store(true)
		}
	}
	if c.from.down.Load() {
		return 0, errCut
	}
	return c.Conn.Write(p)
}

func newSite(t *testing.T) *site {
	s := &site{Rig: rig.NewBlank(t, 3)}
	s.Stop()
	s.Adjust = func(c *controller.Config) {
		c.ManualChores = true
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return fusedConn{conn, s}, err
		}
	}
	s.Start()
	s.OK(s.Drives.Format(drives.FormatSpec{Parity: 1, NoRebuildRoom: true}))
	s.Must(s.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.serving.RLock()
		defer s.serving.RUnlock()
		s.Rooms().Peers.ServeHTTP(w, r)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.url = server.URL
	return s
}

func newPair(t *testing.T) (a, b *site) {
	a, b = newSite(t), newSite(t)
	a.Must(a.Rooms().Remotes.Create(t.Context(), remotes.Spec{Name: "other", URL: b.url, Token: "any"}))
	b.Must(b.Rooms().Remotes.Create(t.Context(), remotes.Spec{Name: "other", URL: a.url, Token: "any"}))
	return a, b
}

func (s *site) crash() {
	s.Power.Cut()
	s.serving.Lock()
	defer s.serving.Unlock()
	s.Crash()
	s.After(0)
}

// outcome waits for a job to end.
func (s *site) outcome(job jobs.Job, err error) jobs.Job {
	s.T.Helper()
	s.OK(err)
	s.Eventually("the job ends", func() bool {
		job, err = s.Jobs.Get(job.ID)
		return err != nil || job.State != jobs.Running
	})
	s.OK(err)
	return job
}

func (s *site) send(snapshot string, volumes ...string) (sent int64) {
	s.T.Helper()
	job := s.outcome(s.Rooms().Remotes.Send("other", snapshot, volumes...))
	if job.State != jobs.Done {
		s.T.Fatalf("%+v", job)
	}
	return *job.SentBytes
}

func (s *site) awaitTrouble(job jobs.Job) {
	s.T.Helper()
	s.Eventually("the job waits", func() bool {
		job, _ = s.Jobs.Get(job.ID)
		return job.Waiting != "" || job.State != jobs.Running
	})
	if job.State != jobs.Running {
		s.T.Fatalf("it has ended: %+v", job)
	}
}
