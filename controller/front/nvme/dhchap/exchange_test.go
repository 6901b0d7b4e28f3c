package dhchap

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/nvmehost"
)

const host, subsystem = "nqn.2026-01.example:host", "nqn.2026-01.example:array"

// A pair is the two sides of a mutual exchange, with SHA-256 and ffdhe2048 unless a test says otherwise.
type pair struct {
	*Exchange
	prover nvmehost.Prover
	// alter may change each message on its way to the array.
	alter func(m []byte) []byte
}

func newPair() *pair {
	secrets := Secrets{NewSecret(), NewSecret()}
	return &pair{
		NewAuthenticator(subsystem).Begin(host, secrets),
		nvmehost.Prover{
			Host: host, Subsystem: subsystem, Key: []byte(secrets.Host.key), ControllerKey: []byte(secrets.Controller.key),
			Hashes: []byte{1}, Groups: []byte{1}, Prime: groups[ffdhe2048].prime(),
		},
		func(m []byte) []byte { return m },
	}
}

func (p *pair) run() error {
	return p.prover.Run(func(m []byte) error { p.Take(p.alter(m)); return nil }, func() ([]byte, error) { return p.Fetch(), nil })
}

func (p *pair) passed() bool { return p.Over() && p.Err() == nil }

// edit alters the messages of one kind.
func edit(k kind, change func(m []byte) []byte) func(*pair) {
	return func(p *pair) {
		p.alter = func(m []byte) []byte {
			if kind(m) == k {
				return change(m)
			}
			return m
		}
	}
}

func put(k kind, at int, values ...byte) func(*pair) {
	return edit(k, func(m []byte) []byte { copy(m[at:], values); return m })
}

// The sums are of the primes that OpenSSL 3.0 gives for `genpkey -genparam -algorithm DH -pkeyopt group:NAME`.
func TestThePrimesAreOpenSSLs(t *testing.T) {
	for id, want := range map[groupID]string{
		ffdhe2048: "9cd3b7f336872f46c09428d1bbc19877a4d440512cda8d1c1cf0cd6e33698966",
		ffdhe3072: "0eaf67db3a839156d5013494a5318a772b5697d270d721f37f092efc69ea5a17",
		ffdhe4096: "4648414224ac881b3d0dc59b466f96d06a558278776807797ecf1f66ff397b3e",
		ffdhe6144: "227ac9066b3ddd9e193670cda2388fa884f65ba0cf98b742d1fe77a6687c79c7",
		ffdhe8192: "770b14efaf6f049929c523113b3fa99a8d11dab1b18af3609590122075d19833",
	} {
		if got := fmt.Sprintf("%x", sha256ID.sum(groups[id].prime().Bytes())); got != want {
			t.Errorf("group %d has a prime with the sum %s", id, got)
		}
	}
}

// One shared value in 256 starts with a zero, which a test with random exponents would seldom meet.
func TestASharedValueKeepsItsLeadingZeros(t *testing.T) {
	if shared := groups[ffdhe2048].agree(big.NewInt(2), []byte{3}); !bytes.Equal(shared, append(make([]byte, 255), 9)) {
		t.Errorf("%x", shared)
	}
}

func TestEveryHashWorksWithEveryGroup(t *testing.T) {
	for hash := range hashes {
		for group := range ffdhe8192 + 1 {
			p := newPair()
			if p.prover.Hashes, p.prover.Groups = []byte{0xff, byte(hash)}, []byte{0xff, byte(group)}; group != nullGroup {
				p.prover.Prime = groups[group].prime()
			}
			if err := p.run(); err != nil || !p.passed() || p.hash != hash || p.group != groups[group] {
				t.Errorf("hash %d and group %d: the host has %v, and the array %v", hash, group, err, p.Err())
			}
		}
	}
}

func TestAHostNeedNotChallengeTheArray(t *testing.T) {
	for _, controller := range []Secret{{}, NewSecret()} {
		p := newPair()
		p.secrets.Controller, p.prover.ControllerKey = controller, nil
		if err := p.run(); err != nil || !p.passed() {
			t.Errorf("the host has %v, and the array %v", err, p.Err())
		}
	}
}

func TestTheSecretsLengthChoosesAmongAllThatLinuxOffers(t *testing.T) {
	for text, want := range map[string][]byte{printed: {1, 1}, printed48: {2, 2}, printed64: {3, 3}} {
		x := NewAuthenticator(subsystem).Begin(host, Secrets{Host: parsed(t, text)})
		x.Take((&nvmehost.Prover{Hashes: []byte{1, 2, 3}, Groups: []byte{0, 1, 2, 3, 4, 5}}).Negotiate())
		if chosen := x.Fetch()[8:10]; !bytes.Equal(chosen, want) {
			t.Errorf("%.9s: hash and group %v, want %v", text, chosen, want)
		}
	}
}

func TestWhatIsRefusedAndWhy(t *testing.T) {
	const atProof, atChallenge, atPublic = 16, 48, 80
	prime := groups[ffdhe2048].prime()
	public := func(value *big.Int) func(*pair) {
		return put(kindReply, atPublic, value.FillBytes(make([]byte, 256))...)
	}
	for n, c := range []struct {
		reason reason
		logged string
		change func(*pair)
	}{
		{notProven, "secret is wrong", func(p *pair) { p.prover.Key = []byte(NewSecret().key) }},
		{notProven, "secret is wrong", func(p *pair) { p.prover.Key = p.prover.ControllerKey }},
		{notProven, "secret is wrong", func(p *pair) { p.prover.Host += "-2" }},
		{notProven, "secret is wrong", func(p *pair) { p.prover.Subsystem += "-2" }},
		{notProven, "secret is wrong", func(p *pair) { p.secrets.Host.transform = sha256ID }},
		{notProven, "secret is wrong", put(kindReply, atProof, make([]byte, 32)...)},
		{notProven, "secret is wrong", public(generator)},
		{notProven, "has no secret", func(p *pair) { p.secrets, p.prover.Key = Secrets{}, nil }},
		{notProven, "no controller secret", func(p *pair) { p.secrets.Controller = Secret{} }},
		{notProven, "reflects", func(p *pair) {
			edit(kindReply, func(m []byte) []byte { copy(m[atChallenge:], p.challenge.value); return m })(p)
		}},
		{protocolUnusable, "does not offer", put(kindNegotiate, 8, 2)},
		{protocolUnusable, "does not offer", put(kindNegotiate, 7, 0)},
		{concatenationUnusable, "TLS", put(kindNegotiate, 6, 2)},
		{hashUnusable, "hashes [0 4]", func(p *pair) { p.prover.Hashes = []byte{0, 4} }},
		{groupUnusable, "groups []", func(p *pair) { p.prover.Groups = nil }},
		{badPayload, "cut short", put(kindNegotiate, 7, 2)},
		{badPayload, "counts 31 hashes", put(kindNegotiate, 10, 31)},
		{badPayload, "cut short", edit(kindReply, func(m []byte) []byte { return m[:len(m)-1] })},
		{badPayload, "of 5 bytes", edit(kindReply, func(m []byte) []byte { return m[:5] })},
		{badPayload, "another transaction", put(kindReply, atTransaction, 0)},
		{badPayload, "another hash or group", put(kindReply, 6, 0)},
		{badPayload, "another hash or group", put(kindReply, 10, 0, 0)},
		{badPayload, "malformed", put(kindReply, 12, 0)},
		{badPayload, "not in the group", public(new(big.Int))},
		{badPayload, "not in the group", public(one)},
		{badPayload, "not in the group", public(new(big.Int).Sub(prime, one))},
		{badPayload, "not in the group", public(prime)},
		{badMessage, "out of turn", put(kindReply, 0, kindSuccess2[:]...)},
		{badMessage, "out of turn", put(kindReply, 0, kindNegotiate[:]...)},
	} {
		p := newPair()
		c.change(p)
		if err := p.run(); !errors.Is(err, nvmehost.RefusedError(c.reason)) || !p.Over() || !strings.Contains(fmt.Sprint(p.Err()), c.logged) {
			t.Errorf("case %d: the host has %v, and the array %v; want reason %d and %q", n, err, p.Err(), c.reason, c.logged)
		}
	}
}

func TestAHostThatRefusesTheArrayHasNotPassed(t *testing.T) {
	p := newPair()
	p.prover.ControllerKey = []byte(NewSecret().key)
	if err := p.run(); !errors.Is(err, nvmehost.ErrImpostor) || !p.Over() || !strings.Contains(fmt.Sprint(p.Err()), "another controller secret") {
		t.Errorf("the host has %v, and the array %v", err, p.Err())
	}
}

// record returns the host's messages of an exchange that has passed.
func (p *pair) record(tb testing.TB) (sent [][]byte) {
	p.alter = func(m []byte) []byte { sent = append(sent, slices.Clone(m)); return m }
	if err := p.run(); err != nil || !p.passed() {
		tb.Fatal(err, p.Err())
	}
	return sent
}

// FuzzExchange starts from recorded exchanges. Whoever replays one, however altered, must not pass.
func FuzzExchange(f *testing.F) {
	secrets := newPair().secrets
	for _, group := range []groupID{nullGroup, ffdhe2048} {
		p := newPair()
		p.secrets, p.prover.Key, p.prover.ControllerKey = secrets, []byte(secrets.Host.key), []byte(secrets.Controller.key)
		p.prover.Groups = []byte{byte(group)}
		sent := p.record(f)
		f.Add(sent[0], sent[1], sent[2], byte(0xff))
		f.Add(sent[0], sent[2], kindFailure2.header(0), byte(0))
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte, fetches byte) {
		x := NewAuthenticator(subsystem).Begin(host, secrets)
		for n, message := range [][]byte{first, second, third} {
			if x.Take(message); fetches>>n&1 != 0 && bytes.HasPrefix(x.Fetch(), kindSuccess1[:]) || x.Over() && x.Err() == nil {
				t.Fatalf("message %d passes", n)
			}
		}
	})
}
