package nvmehost

import (
	"bytes"
	"crypto"
	"crypto/hmac"
	"crypto/rand"
	_ "crypto/sha256" // for crypto.Hash
	_ "crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
)

// MustAuthenticate is a bit in the result of Connect.
const MustAuthenticate = 1 << 17

// A Prover is a host's side of DH-HMAC-CHAP. It makes one exchange at a time.
type Prover struct {
	Host, Subsystem string
	// The keys are used as they are. Without the second, the controller is not challenged.
	Key, ControllerKey []byte
	Hashes, Groups     []byte
	Prime              *big.Int // of the group that the controller will choose

	expected []byte // the controller's proof
}

// KeyIn returns the key of a secret that is well formed and asks for no transformation.
func KeyIn(secret string) []byte {
	key, _ := base64.StdEncoding.DecodeString(strings.Split(secret, ":")[2]) // a wrong key fails soon enough
	return key[:len(key)-4]
}

// A RefusedError is the reason in a controller's message of failure.
type RefusedError byte

func (e RefusedError) Error() string { return fmt.Sprint("refused, for reason ", byte(e)) }

// ErrImpostor is a controller whose proof is wrong.
var ErrImpostor = errors.New("the controller's proof is wrong")

func message(kind, id byte, fields ...byte) []byte {
	return append([]byte{kind, id, 0, 0, 0x34, 0x12}, fields...)
}

// Negotiate is the first message.
func (p *Prover) Negotiate() []byte {
	lists := make([]byte, 60)
	copy(lists, p.Hashes)
	copy(lists[30:], p.Groups)
	return append(message(0, 0, 0, 1, 1, 0, byte(len(p.Hashes)), byte(len(p.Groups))), lists...)
}

func expectMessage(m []byte, id byte) error {
	if bytes.HasPrefix(m, message(0, 0xf1, 1)) {
		return RefusedError(m[7])
	} else if !bytes.HasPrefix(m, message(1, id)) {
		return fmt.Errorf("want message %d, and got %.16x", id, m)
	}
	return nil
}

// Reply answers the controller's challenge.
func (p *Prover) Reply(challenge []byte) ([]byte, error) {
	if err := expectMessage(challenge, 1); err != nil {
		return nil, err
	}
	hash := []crypto.Hash{1: crypto.SHA256, crypto.SHA384, crypto.SHA512}[challenge[8]]
	size, public := hash.Size(), make([]byte, le.Uint16(challenge[10:]))
	mac := func(key []byte, parts ...[]byte) []byte {
		h := hmac.New(hash.New, key)
		h.Write(slices.Concat(parts...))
		return h.Sum(nil)
	}
	augment := func(value []byte) []byte { return value }
	if len(public) > 0 {
		private, theirs := new(big.Int).SetBytes([]byte(rand.Text())), new(big.Int).SetBytes(challenge[16+size:][:len(public)])
		new(big.Int).Exp(big.NewInt(2), private, p.Prime).FillBytes(public)
		session := hash.New()
		session.Write(theirs.Exp(theirs, private, p.Prime).FillBytes(make([]byte, len(public))))
		augment = func(value []byte) []byte { return mac(session.Sum(nil), value) }
	}
	proof := mac(p.Key, augment(challenge[16:][:size]), challenge[12:16], challenge[4:6], []byte("\x00HostHost"+p.Host+"\x00"+p.Subsystem))
	reply, own := message(1, 2, byte(size), 0, 0, 0, challenge[10], challenge[11], 7, 0, 0, 0), make([]byte, size)
	if p.expected = nil; p.ControllerKey != nil {
		reply[8] = 1
		copy(own, rand.Text())
		p.expected = mac(p.ControllerKey, augment(own), reply[12:16], reply[4:6], []byte("\x00Controller"+p.Subsystem+"\x00"+p.Host))
	}
	return slices.Concat(reply, proof, own, public), nil
}

// Conclude takes the controller's verdict, and returns the host's last message, if there is one.
func (p *Prover) Conclude(verdict []byte) ([]byte, error) {
	if err := expectMessage(verdict, 3); err != nil || p.expected == nil {
		return nil, err
	}
	if verdict[8] != 1 || !bytes.HasPrefix(verdict[16:], p.expected) {
		return message(0, 0xf0, 1, 1), ErrImpostor
	}
	return message(1, 4, make([]byte, 10)...), nil
}

// Run makes an exchange by whatever means the two functions have.
func (p *Prover) Run(send func([]byte) error, receive func() ([]byte, error)) error {
	next := p.Negotiate()
	for _, step := range []func([]byte) ([]byte, error){p.Reply, p.Conclude} {
		if err := send(next); err != nil {
			return err
		}
		answer, err := receive()
		if err != nil {
			return err
		}
		if next, err = step(answer); next == nil {
			return err
		} else if err != nil {
			return errors.Join(err, send(next))
		}
	}
	return send(next)
}

// AuthSend carries a message to the controller.
func AuthSend(m []byte) *Command {
	return &Command{Words: [16]uint32{0: 0x7f, 1: 5, 10: 0xe9010100, 11: uint32(len(m))}, Out: m}
}

// AuthReceive asks for the controller's next message.
func AuthReceive(room int) *Command {
	return &Command{Words: [16]uint32{0: 0x7f, 1: 6, 10: 0xe9010100, 11: uint32(room)}, In: make([]byte, room)}
}

// Authenticate makes an exchange on the queue.
func (q *Queue) Authenticate(p *Prover) error {
	return p.Run(func(m []byte) error { return q.Must(AuthSend(m)) }, func() ([]byte, error) {
		c := AuthReceive(4096)
		return c.In, q.Must(c)
	})
}
