// Package dhchap is the controller's side of DH-HMAC-CHAP, by which an NVMe host proves that it knows
// a secret, and may ask the same of the array. It knows messages and secrets, and nothing of queues.
//
//	host                      controller
//	Negotiate  -------------> chooses a hash and a group
//	           <------------- Challenge, with a public value
//	Reply      -------------> checks the host's proof
//	           <------------- Success1, with a proof if the Reply had a challenge
//	Success2   -------------> (only after such a proof)
//
// Either side may send a failure in place of its next message. To read the package, start with
// exchange.go; message.go has the layouts, and secret.go the form in which people see a secret.
package dhchap

import (
	"bytes"
	"crypto/hmac"
	"errors"
	"math/big"
	"slices"
	"sync/atomic"
)

// An Authenticator begins one subsystem's exchanges.
type Authenticator struct {
	subsystem string
	sequence  atomic.Uint32
}

func NewAuthenticator(subsystem string) *Authenticator {
	a := &Authenticator{subsystem: subsystem}
	a.sequence.Store(le.Uint32(random(4)))
	return a
}

// Begin returns an exchange that awaits the host's first message.
func (a *Authenticator) Begin(host string, secrets Secrets) *Exchange {
	x := &Exchange{host: host, subsystem: a.subsystem, secrets: secrets, awaited: &kindNegotiate}
	for x.challenge.sequence == 0 { // which stands for none
		x.challenge.sequence = a.sequence.Add(1)
	}
	return x
}

// An Exchange is one attempt, on one queue. It costs at most two exponentiations, and never starts again.
// The array proves nothing until the host has, so a stranger gets nothing on which to test guesses.
type Exchange struct {
	host, subsystem string
	secrets         Secrets

	awaited *kind  // nil once the host has no more to say
	answer  []byte // until the host fetches it
	failure *failure

	transaction uint16
	hash        hashID
	group       *group // nil for the null group
	private     *big.Int
	challenge   challenge
	sessionKey  []byte
}

// Take handles a message from the host. If it is wrong in any way, the answer is a failure.
func (x *Exchange) Take(message []byte) {
	if x.failure != nil {
		return
	}
	awaited, unfetched := x.awaited, x.answer != nil
	x.awaited, x.answer = nil, nil
	if len(message) >= headerSize && awaited == &kindNegotiate {
		x.transaction = le.Uint16(message[atTransaction:])
	}
	switch {
	case len(message) < headerSize:
		x.failure = fail(badPayload, "the host has sent a message of %d bytes", len(message))
	case kind(message) == kindFailure2:
		x.failure = refusalIn(message)
		return // it is not answered
	case awaited == nil || unfetched || kind(message) != *awaited:
		x.failure = fail(badMessage, "the host has sent message %x out of turn", message[:len(kind{})])
	case le.Uint16(message[atTransaction:]) != x.transaction:
		x.failure = fail(badPayload, "the host has sent a message of another transaction")
	case *awaited == kindNegotiate:
		x.failure = x.negotiate(message)
	case *awaited == kindReply:
		x.failure = x.verify(message)
	}
	if x.failure != nil {
		x.answer = x.failure.message(x.transaction)
	}
}

// Due is the size of the answer that waits for the host, or zero.
func (x *Exchange) Due() int { return len(x.answer) }

// Fetch hands over that answer.
func (x *Exchange) Fetch() (answer []byte) {
	answer, x.answer = x.answer, nil
	return answer
}

// Over reports that neither side has more to say. The host has then passed, unless there is an Err.
func (x *Exchange) Over() bool { return x.awaited == nil && x.answer == nil }

// Err says why the exchange has failed, which may be before the host has heard of it.
func (x *Exchange) Err() error {
	if x.failure == nil {
		return nil
	}
	return errors.New(x.failure.text)
}

func refusalIn(message []byte) *failure {
	if len(message) > atReason && reason(message[atReason]) != notProven {
		return fail(notProven, "the host has given up, for reason %d", message[atReason])
	}
	return fail(notProven, "the host refuses the array's proof: it has another controller secret")
}

// Each queue of each host pays for a group, so a large one is used only for a long secret, or if the
// host offers no other. The null group comes last.
var preferences = map[hashID]struct {
	hashes []hashID
	groups []groupID
}{
	sha256ID: {[]hashID{sha256ID, sha384ID, sha512ID}, []groupID{ffdhe2048, ffdhe3072, ffdhe4096, ffdhe6144, ffdhe8192, nullGroup}},
	sha384ID: {[]hashID{sha384ID, sha512ID, sha256ID}, []groupID{ffdhe3072, ffdhe4096, ffdhe6144, ffdhe8192, ffdhe2048, nullGroup}},
	sha512ID: {[]hashID{sha512ID, sha384ID, sha256ID}, []groupID{ffdhe4096, ffdhe6144, ffdhe8192, ffdhe3072, ffdhe2048, nullGroup}},
}

func firstOffered[ID ~byte](preferred []ID, offered []byte) (ID, bool) {
	for _, id := range preferred {
		if slices.Contains(offered, byte(id)) {
			return id, true
		}
	}
	return 0, false
}

func (x *Exchange) negotiate(message []byte) *failure {
	offered, failed := parseNegotiate(message)
	if failed != nil {
		return failed
	}
	preferred := preferences[hashOfSize(len(x.secrets.Host.key))]
	hash, hasHash := firstOffered(preferred.hashes, offered.hashes)
	group, hasGroup := firstOffered(preferred.groups, offered.groups)
	switch {
	case x.secrets.Host.IsZero():
		return fail(notProven, "the host asks to authenticate, and the array has no secret for it")
	case !hasHash:
		return fail(hashUnusable, "none of the hashes %v is supported", offered.hashes)
	case !hasGroup:
		return fail(groupUnusable, "none of the groups %v is supported", offered.groups)
	}
	var public []byte
	if x.hash, x.group = hash, groups[group]; x.group != nil {
		x.private, public = x.group.newKey()
	}
	x.challenge.value = random(hash.size())
	x.answer, x.awaited = x.challenge.message(x.transaction, hash, group, public), &kindReply
	return nil
}

func (x *Exchange) verify(message []byte) *failure {
	publicSize := 0
	if x.group != nil {
		publicSize = x.group.size
	}
	r, failed := parseReply(message, x.hash.size(), publicSize)
	if failed != nil {
		return failed
	}
	if x.group != nil {
		shared := x.group.agree(x.private, r.public)
		if shared == nil {
			return fail(badPayload, "the host's public value is not in the group")
		}
		x.sessionKey = x.hash.sum(shared)
	}
	var ours []byte
	switch {
	case !hmac.Equal(r.proof, x.proof(x.secrets.Host, x.challenge, "HostHost", x.host, x.subsystem)):
		return fail(notProven, "the host's secret is wrong")
	case r.challenge == nil:
	case x.secrets.Controller.IsZero():
		return fail(notProven, "the host asks for mutual authentication, and the array has no controller secret for it")
	case bytes.Equal(r.challenge.value, x.challenge.value):
		return fail(notProven, "the host reflects the array's challenge")
	default:
		ours, x.awaited = x.proof(x.secrets.Controller, *r.challenge, "Controller", x.subsystem, x.host), &kindSuccess2
	}
	x.answer = success1(x.transaction, x.hash, ours)
	return nil
}

// proof is what the owner of a secret answers to a challenge.
func (x *Exchange) proof(secret Secret, c challenge, role, owner, challenger string) []byte {
	const noConcatenation = "\x00"
	if x.sessionKey != nil {
		c.value = x.hash.mac(x.sessionKey, c.value)
	}
	numbers := le.AppendUint16(le.AppendUint32(nil, c.sequence), x.transaction)
	return x.hash.mac(secret.keyOf(owner), slices.Concat(c.value, numbers, []byte(noConcatenation+role+owner+"\x00"+challenger)))
}
