package iscsi

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"strconv"
	"strings"
)

// CHAP is what a host must prove and, for mutual CHAP, what the target proves in return.
// The zero value asks for nothing.
type CHAP struct {
	User, Secret             string
	TargetUser, TargetSecret string
}

// chapAlgorithms are by their values of CHAP_A.
var chapAlgorithms = map[int]func() hash.Hash{
	5: md5.New, 6: sha1.New, 7: sha256.New, 8: func() hash.Hash { return sha3.New256() },
}

// maxChallenge is the standard's limit, in bytes.
const maxChallenge = 1024

// An authentication is the security stage of one login (RFC 7143, 12.1.3). Once CHAP is agreed,
// every request must take it a step further.
type authentication struct {
	CHAP
	required bool
	awaits   string // the key that the next request must have, if any
	passed   bool

	newHash   func() hash.Hash
	id        byte
	challenge []byte
}

func isSecurityKey(key string) bool { return key == "AuthMethod" || strings.HasPrefix(key, "CHAP_") }

func unauthenticated(format string, args ...any) error {
	return refuse(statusAuthentication, format, args...)
}

// answer takes the keys of one request in the security stage.
func (a *authentication) answer(offered map[string]string) ([]pair, error) {
	methods, negotiating := offered["AuthMethod"]
	switch {
	case a.awaits == "CHAP_A":
		return a.pose(offered["CHAP_A"])
	case a.awaits == "CHAP_R":
		return a.verify(offered)
	case !negotiating || a.passed:
		return nil, nil
	case choose(methods, a.allowed()...) == "None":
		return []pair{{"AuthMethod", "None"}}, nil
	case a.Secret == "":
		return nil, unauthenticated("the initiator insists on %.80q, and its host has no CHAP secret", methods)
	case choose(methods, "CHAP") == answerRejected:
		return nil, unauthenticated("the host must use CHAP, and offers %.80q", methods)
	}
	a.awaits = "CHAP_A"
	return []pair{{"AuthMethod", "CHAP"}}, nil
}

// allowed lists the methods that this login may use. The initiator's order decides between them.
func (a *authentication) allowed() []string {
	switch {
	case a.required:
		return []string{"CHAP"}
	case a.Secret == "":
		return []string{"None"}
	}
	return []string{"CHAP", "None"}
}

func (a *authentication) pose(algorithms string) ([]pair, error) {
	for algorithm := range strings.SplitSeq(algorithms, ",") {
		number, _ := parseNumber(algorithm, 0, 255)
		if a.newHash = chapAlgorithms[number]; a.newHash == nil {
			continue
		}
		random := make([]byte, 1+a.newHash().Size())
		_, _ = rand.Read(random) // never fails
		a.id, a.challenge, a.awaits = random[0], random[1:], "CHAP_R"
		return []pair{{"CHAP_A", strconv.Itoa(number)}, {"CHAP_I", strconv.Itoa(int(a.id))}, {"CHAP_C", encodeBinary(a.challenge)}}, nil
	}
	return nil, unauthenticated("none of the CHAP algorithms %.80q is supported", algorithms)
}

// verify never repeats what the initiator sent: a secret typed as the user would reach the log.
func (a *authentication) verify(offered map[string]string) ([]pair, error) {
	proof := a.response(a.id, a.Secret, a.challenge)
	if subtle.ConstantTimeCompare(decodeBinary(offered["CHAP_R"]), proof) != 1 || offered["CHAP_N"] != a.User {
		return nil, unauthenticated("the CHAP user or secret is wrong")
	}
	a.awaits, a.passed = "", true
	if offered["CHAP_I"] == "" && offered["CHAP_C"] == "" {
		return nil, nil
	}
	id, valid := parseNumber(offered["CHAP_I"], 0, 255)
	challenge := decodeBinary(offered["CHAP_C"])
	switch {
	case a.TargetSecret == "":
		return nil, unauthenticated("the initiator asks for mutual CHAP, and its host has no target secret")
	case !valid || len(challenge) == 0 || len(challenge) > maxChallenge:
		return nil, unauthenticated("the initiator's CHAP challenge is malformed")
	case bytes.Equal(challenge, a.challenge):
		return nil, unauthenticated("the initiator reflects the target's CHAP challenge")
	}
	return []pair{{"CHAP_N", a.TargetUser}, {"CHAP_R", encodeBinary(a.response(byte(id), a.TargetSecret, challenge))}}, nil
}

func (a *authentication) response(id byte, secret string, challenge []byte) []byte {
	h := a.newHash()
	h.Write(append([]byte{id}, secret...))
	h.Write(challenge)
	return h.Sum(nil)
}

// check is asked before a login leaves the security stage, or does without it.
func (a *authentication) check() error {
	if a.required && !a.passed {
		return unauthenticated("the host must log in with CHAP")
	}
	return nil
}

func encodeBinary(value []byte) string { return "0x" + hex.EncodeToString(value) }

// decodeBinary returns nil for a value that is neither hexadecimal nor base 64.
func decodeBinary(text string) (value []byte) {
	var err error
	switch strings.ToLower(text[:min(2, len(text))]) {
	case "0x":
		value, err = hex.DecodeString(strings.Repeat("0", len(text)%2) + text[2:])
	case "0b":
		value, err = base64.StdEncoding.DecodeString(text[2:])
	}
	if err != nil {
		return nil
	}
	return value
}
