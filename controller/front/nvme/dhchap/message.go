package dhchap

import (
	"encoding/binary"
	"fmt"
	"slices"
)

var le = binary.LittleEndian

// Every message starts alike. Numbers are little-endian, but for Diffie-Hellman values.
//
//	0      2   4             6
//	| kind |   | transaction |
const atTransaction, headerSize = 4, 6

// A kind is a message's type and its id, in that order.
type kind [2]byte

var (
	kindNegotiate = kind{0, 0x00}
	kindChallenge = kind{1, 0x01}
	kindReply     = kind{1, 0x02}
	kindSuccess1  = kind{1, 0x03}
	kindSuccess2  = kind{1, 0x04}
	kindFailure2  = kind{0, 0xf0} // the host's
	kindFailure1  = kind{0, 0xf1} // ours
)

func (k kind) header(transaction uint16) []byte {
	return le.AppendUint16([]byte{k[0], k[1], 0, 0}, transaction)
}

// A reason is what a message of failure gives.
type reason byte

const (
	notProven reason = iota + 1
	protocolUnusable
	concatenationUnusable
	hashUnusable
	groupUnusable
	badPayload
	badMessage
)

// A failure ends an exchange. Its text is for the log, and has nothing that is derived from a secret.
type failure struct {
	reason reason
	text   string
}

func fail(r reason, format string, args ...any) *failure {
	return &failure{r, fmt.Sprintf(format, args...)}
}

// After the header, either side's failure is:
//
//	6   7        8
//	| 1 | reason |
const atReason = 7

func (f *failure) message(transaction uint16) []byte {
	return append(kindFailure1.header(transaction), 1, byte(f.reason))
}

// An offer is what a Negotiate message lists.
type offer struct{ hashes, groups []byte }

// After the header, a Negotiate message is as follows, with 64 bytes for each protocol:
//
//	6               7           8          9   10            11            12       42       72
//	| concatenation | protocols | protocol |   | hashes used | groups used | hashes | groups |
func parseNegotiate(m []byte) (offer, *failure) {
	const fixedSize, descriptorSize, listSize, thisProtocol = 8, 64, 30, 1
	switch {
	case len(m) < fixedSize || len(m) < fixedSize+int(m[7])*descriptorSize:
		return offer{}, fail(badPayload, "the host's offer is cut short")
	case m[6] != 0:
		return offer{}, fail(concatenationUnusable, "the host asks for TLS, which the array does not have")
	}
	for d := range slices.Chunk(m[fixedSize:][:int(m[7])*descriptorSize], descriptorSize) {
		if d[0] != thisProtocol {
			continue
		}
		if d[2] > listSize || d[3] > listSize {
			return offer{}, fail(badPayload, "the host's offer counts %d hashes and %d groups", d[2], d[3])
		}
		return offer{d[4:][:d[2]], d[4+listSize:][:d[3]]}, nil
	}
	return offer{}, fail(protocolUnusable, "the host does not offer DH-HMAC-CHAP")
}

// A challenge is what one side asks the other to make a proof of.
type challenge struct {
	sequence uint32
	value    []byte
}

// After the header, a Challenge message is:
//
//	6           7   8      9       10            12         16
//	| hash size |   | hash | group | public size | sequence | challenge | public value |
func (c challenge) message(transaction uint16, h hashID, g groupID, public []byte) []byte {
	m := append(kindChallenge.header(transaction), byte(h.size()), 0, byte(h), byte(g))
	m = le.AppendUint32(le.AppendUint16(m, uint16(len(public))), c.sequence)
	return slices.Concat(m, c.value, public)
}

// A reply has the host's proof. Its challenge is nil unless the host wants ours.
type reply struct {
	proof, public []byte
	challenge     *challenge
}

// After the header, a Reply message is as follows. The challenge has its place even if it is not valid.
//
//	6           7   8                 9   10            12         16
//	| hash size |   | challenge valid |   | public size | sequence | proof | challenge | public value |
func parseReply(m []byte, hashSize, publicSize int) (reply, *failure) {
	const fixedSize = 16
	switch {
	case len(m) < fixedSize+2*hashSize+publicSize:
		return reply{}, fail(badPayload, "the host's reply is cut short")
	case int(m[6]) != hashSize || int(le.Uint16(m[10:])) != publicSize:
		return reply{}, fail(badPayload, "the host's reply is for another hash or group")
	}
	r := reply{proof: m[fixedSize:][:hashSize], public: m[fixedSize+2*hashSize:][:publicSize]}
	if m[8] == 0 {
		return r, nil
	}
	if r.challenge = (&challenge{le.Uint32(m[12:]), m[fixedSize+hashSize:][:hashSize]}); m[8] != 1 || r.challenge.sequence == 0 {
		return reply{}, fail(badPayload, "the host's challenge is malformed")
	}
	return r, nil
}

// After the header, a Success1 message is:
//
//	6           7   8             9   16
//	| hash size |   | proof valid |   | proof |
func success1(transaction uint16, h hashID, proof []byte) []byte {
	fields := [10]byte{0: byte(h.size())}
	if proof != nil {
		fields[2] = 1
	}
	return slices.Concat(kindSuccess1.header(transaction), fields[:], proof)
}
