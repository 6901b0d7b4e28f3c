package auth

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

type ration struct {
	burst    int
	interval time.Duration
}

// guesses remembers, for each guesser, when its wrong guesses will have been paid for. Guessers
// are hashed into a fixed table: made-up names can neither grow it nor push a debt out of it.
type guesses struct {
	seed maphash.Seed

	mu                sync.Mutex
	claim, passphrase time.Time
	address, user     [1024]time.Time
}

func newGuesses() *guesses { return &guesses{seed: maphash.MakeSeed()} }

type account struct {
	ration
	paidAt *time.Time
}

func (g *guesses) ofClaim() account { return account{claimRation, &g.claim} }

func (g *guesses) ofUser(name string) account {
	return account{userRation, &g.user[maphash.String(g.seed, name)%uint64(len(g.user))]}
}

// ofAddress takes an IPv6 network for one guesser, since one machine may have it all.
func (g *guesses) ofAddress(from string) account {
	if peer, err := netip.ParseAddrPort(from); err == nil {
		address := peer.Addr().Unmap()
		network, _ := address.Prefix(min(address.BitLen(), 64)) // the length is in range
		from = network.String()
	}
	return account{addressRation, &g.address[maphash.String(g.seed, from)%uint64(len(g.address))]}
}

// Guess rations the attempts at a secret that the authority does not keep, as it does those at a
// password. It fails with ErrTooFast, or as check does.
func (a *Authority) Guess(address string, check func() error) error {
	return a.guesses.try(check, a.guesses.ofAddress(address), account{passphraseRation, &a.guesses.passphrase})
}

// try charges for a guess before it is checked, so that guesses in parallel gain nothing, and
// refunds one that was right.
func (g *guesses) try(check func() error, accounts ...account) error {
	if !g.charge(accounts) {
		return ErrTooFast
	}
	if err := check(); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, a := range accounts {
		*a.paidAt = a.paidAt.Add(-a.interval)
	}
	return nil
}

func (g *guesses) charge(accounts []account) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	for _, a := range accounts {
		if a.paidAt.Sub(now) > time.Duration(a.burst-1)*a.interval {
			return false
		}
	}
	for _, a := range accounts {
		*a.paidAt = now.Add(max(0, a.paidAt.Sub(now)) + a.interval)
	}
	return true
}
