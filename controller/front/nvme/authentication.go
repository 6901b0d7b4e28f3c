package nvme

import (
	"runtime"
	"time"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
)

// An authentication is a queue's part in DH-HMAC-CHAP. Only the receiver uses it.
//
// A queue whose host has a secret is answered at Connect, but is not let in until it has passed. Till
// then it has no controller, takes no queue's id, counts against no limit of its host, and may have to make
// way like any pending connection. So whoever borrows a host's name can do nothing to that host.
//
// It has one try. If that fails the connection stays open, refusing everything until its deadline,
// because Linux does not notice an end while it connects: it would wait a minute for its next command.
//
// A queue that is in may authenticate again whenever its host likes, and stays in whatever comes of
// that. It could have stayed without trying. And Linux takes a new pair of secrets one at a time, so it
// fails once on the way, and would give up its disks if it had to reconnect at that moment.
type authentication struct {
	applicant *applicant // nil unless the queue waits to be let in
	deadline  time.Time
	refusal   status // of every further command, once the one try is over
	promised  uint16 // the id of the controller that it is to make

	exchange *dhchap.Exchange // nil between exchanges
}

func (e *entry) isAuthentication() bool {
	return e.opcode() == opFabrics && e.fusion() == 0 && (e[4] == fabricsAuthSend || e[4] == fabricsAuthReceive)
}

// demandProof answers a Connect. Even whether its controller exists is not told yet.
func (q *queue) demandProof(a *applicant) reply {
	const mustAuthenticate = 1 << 17
	q.auth.applicant, q.auth.deadline = a, time.Now().Add(q.server.timeouts.connect)
	if a.queue == 0 {
		a.controller = q.server.promiseID()
		q.auth.promised = a.controller
	}
	q.become(a, nil)
	_ = q.socket.SetReadDeadline(q.auth.deadline) // if it fails, so does the read
	return reply{result: mustAuthenticate | uint64(a.controller)}
}

func (q *queue) hostName() string {
	if a := q.auth.applicant; a != nil {
		return a.hostName
	}
	return q.controller.hostName
}

// authenticate is for Authentication Send and Receive, which carry the exchange's messages.
func (q *queue) authenticate(e *entry, data []byte) (r reply) {
	const inBand = 0xe9_01_01 // the security protocol, and its two specific fields
	switch {
	case q.auth.refusal != success:
		return reply{status: q.auth.refusal}
	case e.word(10)>>8 != inBand, int64(e.word(11)) != e.dataLength():
		return reply{status: badField}
	case e[4] == fabricsAuthSend:
		r = q.takeMessage(e, data)
	default:
		r = q.giveMessage(e, len(data))
	}
	x := q.auth.exchange
	if x == nil || !x.Over() {
		return r
	}
	if q.auth.exchange = nil; q.auth.applicant == nil {
		return r
	}
	if x.Err() != nil {
		q.auth.refusal = authenticationRequired
		return r
	}
	// Linux repeats a command that finds us busy, and must not then hear of anything final.
	if q.auth.refusal = q.enter(q.auth.applicant).status; q.auth.refusal != success {
		return reply{status: q.auth.refusal}
	}
	q.auth.applicant = nil
	return r
}

func (q *queue) takeMessage(e *entry, message []byte) reply {
	switch status := e.checkData(1, adminInCapsule, len(message), false); {
	case status != success:
		return reply{status: status}
	case !e.inCapsule():
		return reply{status: badDescriptorType}
	}
	lanes := q.server.lanesForHosts
	if q.auth.applicant != nil {
		lanes = q.server.lanesForApplicants
	}
	leave := lanes.enter()
	defer leave()
	if q.auth.applicant != nil && q.socket.SetReadDeadline(q.auth.deadline) != nil {
		return reply{status: controllerBusy} // it has had to make way, and must not keep others waiting
	}
	if q.auth.exchange == nil {
		q.auth.exchange = q.beginExchange()
	}
	x := q.auth.exchange
	if x.Err() == nil {
		if x.Take(message); x.Err() != nil {
			q.logFailure(x.Err().Error())
		}
	}
	return reply{}
}

func (q *queue) beginExchange() *dhchap.Exchange {
	if a := q.auth.applicant; a != nil {
		return q.server.authenticator.Begin(a.hostName, a.secrets)
	}
	return q.server.authenticator.Begin(q.controller.hostName, q.server.config.Secrets(q.controller.hostName))
}

// giveMessage fills the host's buffer, with zeros after the message.
func (q *queue) giveMessage(e *entry, brought int) reply {
	x := q.auth.exchange
	if x == nil || x.Due() == 0 {
		return reply{status: commandOutOfOrder}
	}
	if status := e.checkData(x.Due(), maxLogRead, brought, true); status != success {
		return reply{status: status}
	}
	data := make([]byte, e.dataLength())
	copy(data, x.Fetch())
	return reply{data: data}
}

// endAuthentication follows the end of the connection.
func (q *queue) endAuthentication() {
	q.server.forgetPromise(q.auth.promised)
	if a := &q.auth; a.applicant != nil && a.refusal == success && a.exchange == nil {
		q.logFailure("the host has not tried to authenticate: it may have been given no secret")
	}
}

func (q *queue) logFailure(cause string) {
	q.server.config.Log.Warn("nvme: authentication failed", "nqn", q.hostName(), "address", q.socket.RemoteAddr().String(), "queue", q.id, "cause", cause)
}

// lanes bound the processor time that exchanges take. A message waits for a free lane, in order, and
// the lane then rests for as long as it has worked.
type lanes chan struct{}

func newLanes() lanes { return make(lanes, (runtime.GOMAXPROCS(0)+coresPerLane-1)/coresPerLane) }

func (l lanes) enter() (leave func()) {
	l <- struct{}{}
	began := time.Now()
	return func() { time.AfterFunc(time.Since(began), func() { <-l }) }
}
