package nvme

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

const secondHost = testHost + "-guarded"

func guardSecondHost(r *rig) {
	secrets := map[string]dhchap.Secrets{secondHost: {Host: dhchap.NewSecret()}}
	r.server.config.Secrets = func(nqn string) dhchap.Secrets { return secrets[nqn] }
}

// A guardedRig has secrets for testHost, which its prover knows.
type guardedRig struct {
	*rig
	secrets atomic.Pointer[dhchap.Secrets]
	prover  *nvmehost.Prover
}

func startGuarded(t *testing.T, adjust ...func(*rig)) *guardedRig {
	g := &guardedRig{}
	g.changeSecrets()
	g.rig = start(t, append(adjust, func(r *rig) {
		r.server.config.Secrets = func(string) dhchap.Secrets { return *g.secrets.Load() }
	})...)
	return g
}

func (g *guardedRig) changeSecrets() {
	secrets := dhchap.Secrets{Host: dhchap.NewSecret(), Controller: dhchap.NewSecret()}
	g.secrets.Store(&secrets)
	g.prover = &nvmehost.Prover{
		Host: testHost, Subsystem: testSubsystem, Hashes: []byte{1}, Groups: []byte{0},
		Key: nvmehost.KeyIn(secrets.Host.Reveal()), ControllerKey: nvmehost.KeyIn(secrets.Controller.Reveal()),
	}
}

func (g *guardedRig) wrongProver() *nvmehost.Prover {
	wrong := *g.prover
	wrong.Key = make([]byte, 32)
	return &wrong
}

// apply connects a queue, and goes no further. It returns the controller's id too.
func (g *guardedRig) apply(queue, controller uint16) (*nvmehost.Queue, uint16) {
	g.Helper()
	q := g.dial()
	result := g.expect(q, g.ConnectCommand(queue, controller, nvmehost.Options{}), 0).Result
	if result&nvmehost.MustAuthenticate == 0 {
		g.Fatalf("queue %d is not asked to authenticate", queue)
	}
	return q, uint16(result)
}

func (g *guardedRig) expectError(err, want error) {
	g.Helper()
	if !errors.Is(err, want) {
		g.Fatalf("%v, want %v", err, want)
	}
}

func (g *guardedRig) expectNothingServed(q *nvmehost.Queue) {
	g.Helper()
	for _, c := range []*nvmehost.Command{
		nvmehost.Enable(), {Words: [16]uint32{0: opFabrics, 1: fabricsGet, 11: 0x1c}}, g.ConnectCommand(0, 0xffff, nvmehost.Options{}),
		nvmehost.Identify(1, 0), nvmehost.GetLog(logHealth, 0, 512), nvmehost.SetFeature(featureQueues, 1), {Words: [16]uint32{opKeepAlive}},
		g.Read(make([]byte, 512), 0), g.Write(g.data(512), 0), g.Write(g.data(64<<10), 0),
	} {
		g.expect(q, c, 0x191)
	}
	g.expectVolume(0, make([]byte, 512))
}

func (g *guardedRig) expectIO(q *nvmehost.Queue) {
	g.Helper()
	data := g.data(4096)
	g.expect(q, g.Write(data, 1<<20), 0)
	g.expectVolume(1<<20, data)
}

func TestEachQueueServesNothingUntilTheLastMessage(t *testing.T) {
	g := startGuarded(t)
	c := g.connect(nvmehost.Options{Prover: g.prover, Digests: true}, 0)
	for queue, controller := range []uint16{0xffff, c.ID} {
		q, id := g.apply(uint16(queue), controller)
		g.ok(g.prover.Run(func(m []byte) error {
			g.expectNothingServed(q)
			return q.Must(nvmehost.AuthSend(m))
		}, func() ([]byte, error) {
			g.expectNothingServed(q)
			g.expect(q, nvmehost.AuthReceive(8), 0x00f) // the message is kept
			return g.expect(q, nvmehost.AuthReceive(4096), 0).In, nil
		}))
		if queue == 1 {
			g.expectIO(q)
			continue
		}
		g.expect(q, nvmehost.Enable(), 0)
		if told := le.Uint16(g.expect(q, nvmehost.Identify(1, 0), 0).In[78:]); told != id || id == c.ID {
			t.Errorf("Connect gave the id %d, Identify gives %d, and the other controller has %d", id, told, c.ID)
		}
	}
}

func TestAQueueHasOneTryAndIsAnsweredAfterIt(t *testing.T) {
	g := startGuarded(t)
	distrustful := *g.prover
	distrustful.ControllerKey = make([]byte, 32)
	for prover, want := range map[*nvmehost.Prover]error{g.wrongProver(): nvmehost.RefusedError(1), &distrustful: nvmehost.ErrImpostor} {
		q, _ := g.apply(0, 0xffff)
		g.expectError(q.Authenticate(prover), want)
		g.expectError(q.Authenticate(g.prover), nvmehost.StatusError(0x191))
		g.expectNothingServed(q)
	}
}

func TestMalformedAuthenticationCommands(t *testing.T) {
	g := startGuarded(t)
	q, _ := g.apply(0, 0xffff)
	otherProtocol, otherLength := nvmehost.AuthSend(g.prover.Negotiate()), nvmehost.AuthSend(g.prover.Negotiate())
	otherProtocol.Words[10], otherLength.Words[11] = 0x01010100, 8
	g.expect(q, otherProtocol, 0x002)
	g.expect(q, otherLength, 0x002)
	g.expect(q, nvmehost.AuthSend(make([]byte, adminInCapsule+1)), 0x00f)
	g.expect(q, nvmehost.AuthReceive(4096), 0x00c)
	g.expect(q, nvmehost.AuthSend(g.prover.Negotiate()), 0)
	g.expect(q, nvmehost.AuthReceive(maxLogRead+1), 0x00f)
}

func TestWhoeverBorrowsANameTakesNothingFromItsHost(t *testing.T) {
	g := startGuarded(t)
	c := g.connect(nvmehost.Options{Prover: g.prover}, 0)
	for range maxHostControllers {
		g.apply(0, 0xffff)
	}
	g.apply(1, c.ID)
	g.apply(1, c.ID+1000) // it learns nothing of which controllers there are
	failed, _ := g.apply(1, c.ID)
	g.expectError(failed.Authenticate(g.wrongProver()), nvmehost.RefusedError(1))
	failed.Close()
	g.server.mu.Lock()
	queues, h := g.server.queues, g.server.hosts[testHost].controllers
	g.server.mu.Unlock()
	if listed := len(g.server.Controllers()); queues != 1 || h != 1 || listed != 1 {
		t.Errorf("%d queues and %d controllers are counted, and %d listed", queues, h, listed)
	}
	g.ok(c.AddQueue())
	g.expectIO(c.Queues[0])
	g.expectIO(g.connect(nvmehost.Options{Prover: g.prover}, 1).Queues[0])
}

func TestAProvenHostStillHasItsLimitsAndIsToldToTryAgain(t *testing.T) {
	g := startGuarded(t)
	for range maxHostControllers {
		g.connect(nvmehost.Options{Prover: g.prover}, 0)
	}
	q, _ := g.apply(0, 0xffff)
	g.expectError(q.Authenticate(g.prover), nvmehost.StatusError(0x181))
	if again := g.expect(q, nvmehost.AuthSend(g.prover.Negotiate()), 0x181); status(again.Status)&final != 0 {
		t.Error("the host is told to give up")
	}
	g.expectNothingServed(q)
}

func TestTalkDoesNotPutOffTheDeadline(t *testing.T) {
	g := startGuarded(t, func(r *rig) { r.server.timeouts.connect = 200 * time.Millisecond })
	conn, err := net.Dial("tcp", g.Address)
	g.ok(err)
	defer conn.Close()
	q, err := nvmehost.Initialise(conn, nvmehost.Options{})
	if err == nil { // on a slow machine, the time may run out at any step
		err = q.Do(g.ConnectCommand(0, 0xffff, nvmehost.Options{KeepAlive: 3600_000}))
	}
	for patience := time.Now().Add(time.Minute); err == nil; time.Sleep(time.Millisecond) {
		if err = q.Do(&nvmehost.Command{Words: [16]uint32{opKeepAlive}}); time.Now().After(patience) {
			t.Fatal("the connection stays")
		}
	}
}

func TestOpenQueuesOutliveTheirSecretAndMayProveTheNewOne(t *testing.T) {
	g := startGuarded(t)
	old := g.prover
	c := g.connect(nvmehost.Options{Prover: old}, 1)
	g.changeSecrets()
	_, err := nvmehost.Connect(g.Target, nvmehost.Options{Prover: old}, 0)
	g.expectError(err, nvmehost.RefusedError(1))
	for _, q := range []*nvmehost.Queue{c.Admin, c.Queues[0]} {
		g.expectError(q.Authenticate(old), nvmehost.RefusedError(1))
		g.ok(g.prover.Run(func(m []byte) error {
			g.expectIO(c.Queues[0])
			return q.Must(nvmehost.AuthSend(m))
		}, func() ([]byte, error) { return g.expect(q, nvmehost.AuthReceive(4096), 0).In, nil }))
	}
	g.expect(c.Admin, nvmehost.Identify(1, 0), 0)
}

func TestANewSecretGuardsAnOldControllersNextQueue(t *testing.T) {
	g := startGuarded(t)
	g.secrets.Store(&dhchap.Secrets{})
	c := g.connect(nvmehost.Options{}, 0)
	g.changeSecrets()
	q, _ := g.apply(1, c.ID)
	g.expectNothingServed(q)
}

func TestStrangersDoNotHoldUpAQueueThatIsIn(t *testing.T) {
	g := startGuarded(t)
	c := g.connect(nvmehost.Options{Prover: g.prover}, 1)
	for range cap(g.server.lanesForApplicants) {
		g.server.lanesForApplicants <- struct{}{}
	}
	g.ok(c.Queues[0].Authenticate(g.prover))
}

func TestDiscoveryNeedsNoSecret(t *testing.T) {
	g := startGuarded(t)
	g.Subsystem = DiscoveryNQN
	q := g.connect(nvmehost.Options{}, 0).Admin
	if records := le.Uint64(g.expect(q, nvmehost.GetLog(logDiscovery, 0, 16), 0).In[8:]); records != 1 {
		t.Errorf("%d records", records)
	}
	g.expect(q, nvmehost.AuthSend(g.prover.Negotiate()), 0x001)
}

func TestAHostMayOpenAllItsQueuesBeforeItConnectsAny(t *testing.T) {
	const count = transport.MaxPending + 8
	g := startGuarded(t, func(r *rig) { r.server.maxQueues = maxQueues })
	c := g.connect(nvmehost.Options{Prover: g.prover}, 0)
	g.expect(c.Admin, nvmehost.SetFeature(featureQueues, (count-1)*0x10001), 0)
	var opened []*nvmehost.Queue
	for range count {
		opened = append(opened, g.dial())
	}
	for n, q := range opened {
		g.expect(q, g.ConnectCommand(uint16(n+1), c.ID, nvmehost.Options{}), 0)
		g.ok(q.Authenticate(g.prover))
	}
	oldest, _ := g.apply(0, 0xffff) // now that none is awaited, the usual limit holds
	for range transport.MaxPending {
		g.dial()
	}
	if _, err := oldest.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest has not made way: %v", err)
	}
	g.expectIO(opened[0])
}
