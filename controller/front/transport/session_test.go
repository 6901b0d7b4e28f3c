package transport

import (
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// In this protocol a command is one byte, and its answer the same byte.
type toy struct {
	Session[*errand]
	in     Reader
	out    Batch
	client net.Conn
	ended  chan struct{}
	// execute may wait, and may return a commit.
	execute func(name byte) block.Commit
}

type errand struct {
	Task
	toy     *toy
	name    byte
	ticket  block.Ticket
	aborted atomic.Bool
}

func (*errand) BufferSize() int         { return block.PhysicalSize }
func (*errand) Wanted() int             { return 0 }
func (*errand) Failed() bool            { return false }
func (*errand) Refuse()                 {}
func (*errand) Kind() Kind              { return QuickWrite }
func (e *errand) Execute([]byte)        { e.ticket.Commit = e.toy.execute(e.name) }
func (e *errand) Ticket() *block.Ticket { return &e.ticket }
func (e *errand) Settle()               { _ = e.ticket.Wait() }
func (e *errand) Abort()                { e.aborted.Store(true) }
func (e *errand) Aborted() bool         { return e.aborted.Load() }

func (*toy) Solicit(*errand) {}
func (*toy) Encode(*Message) {}
func (*toy) Retired(*errand) {}

func (y *toy) Answer(e *errand) bool {
	y.Retire(e)
	y.out.Header([]byte{e.name})
	return true
}

func (y *toy) next() error {
	var name [1]byte
	if err := y.in.Fill(name[:]); err != nil {
		return err
	}
	e := &errand{toy: y, name: name[0]}
	y.Lock()
	y.Enlist(e)
	y.Unlock()
	y.Admit(e, 0)
	y.Took(e, 0)
	return nil
}

func play(t *testing.T, pool *buffer.Pool, execute func(byte) block.Commit) *toy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, dialErr := net.Dial("tcp", listener.Addr().String())
	socket, err := listener.Accept()
	if err := errors.Join(dialErr, err, client.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	y, allowance := &toy{in: NewReader(socket), client: client, execute: execute, ended: make(chan struct{})}, NewAllowance(pool, 1, block.PhysicalSize)
	y.Quota = allowance.NewQuota()
	y.Start(y, Config{Socket: socket, In: &y.in, Out: &y.out, Allowance: allowance, Stall: time.Minute, Log: slog.New(slog.DiscardHandler)})
	go func() {
		defer close(y.ended)
		defer socket.Close()
		_ = y.Receive(y.next)
		y.End()
	}()
	t.Cleanup(func() {
		client.Close()
		<-y.ended
	})
	return y
}

func (y *toy) expect(t *testing.T, send string, want byte) {
	t.Helper()
	var got [1]byte
	_, err := y.client.Write([]byte(send))
	if _, readErr := y.client.Read(got[:]); errors.Join(err, readErr) != nil || got[0] != want {
		t.Fatalf("after %q came %q, want %q: %v", send, got, want, errors.Join(err, readErr))
	}
}

func TestAStuckReceiverIsRelieved(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	y := play(t, buffer.NewPool(MinBufferLimit), func(name byte) block.Commit {
		if name == 's' {
			entered <- struct{}{}
			<-release
		}
		return nil
	})
	for range 20 {
		_, _ = y.client.Write([]byte("s"))
		<-entered
		y.expect(t, "q", 'q')
		release <- struct{}{}
		y.expect(t, "", 's')
		for range 2 * MaxTasks { // and the receiver tries again
			y.expect(t, "q", 'q')
		}
	}
}

func TestNoWriteIsAnsweredBeforeItsCommit(t *testing.T) {
	commits := map[byte]*blocktest.Commit{'1': {Closed: make(chan struct{})}, '2': {Closed: make(chan struct{})}}
	y := play(t, buffer.NewPool(MinBufferLimit), func(name byte) block.Commit {
		if c := commits[name]; c != nil {
			return c
		}
		return nil
	})
	y.expect(t, "1q", 'q')
	y.expect(t, "2q", 'q')
	close(commits['1'].Closed)
	y.expect(t, "", '1')
	y.expect(t, "q", 'q')
	close(commits['2'].Closed)
	y.expect(t, "", '2')
}

func TestASessionEndsWhileOthersHoldThePool(t *testing.T) {
	pool := buffer.NewPool(MinBufferLimit)
	defer pool.Get(MinBufferLimit).Release()
	y := play(t, pool, nil)
	_, _ = y.client.Write([]byte("q"))
	for y.Quota.TryAcquire(initiatorShares * block.MaxTransfer) { // until the lender has taken its part, and waits for the pool
		y.Quota.Release(initiatorShares * block.MaxTransfer)
		time.Sleep(time.Millisecond)
	}
	y.client.Close()
	select {
	case <-y.ended:
	case <-time.After(time.Minute):
		t.Error("the session still waits for the pool")
	}
}
