package auth

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

func allows(a *Authority, secret string) bool {
	_, known := a.Identify(secret)
	return known
}

func TestNoTokenAndNoCodeLetNobodyIn(t *testing.T) {
	a := New(" \n", "", quiet)
	if _, err := a.Claim(""); allows(a, "") || allows(a, " \n") || !errors.Is(err, ErrClaimed) {
		t.Fatal("nothing was accepted for a secret")
	}
}

func TestGuessesAreRationedAndTheCodeWorksOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New("", "ABCD-EFGH", quiet)
		for range claimRation.burst {
			if _, err := a.Claim("ABCD-EFGI"); !errors.Is(err, ErrWrongCode) {
				t.Fatal(err)
			}
		}
		if _, err := a.Claim("ABCD-EFGH"); !errors.Is(err, ErrTooFast) {
			t.Fatal(err)
		}
		time.Sleep(claimRation.interval)
		token, err := a.Claim(" abcd efgh\n")
		if err != nil || !allows(a, token) || allows(a, token[:len(token)-1]) {
			t.Fatalf("%q, %v", token, err)
		}
		time.Sleep(claimRation.interval)
		if _, err := a.Claim("ABCD-EFGH"); !errors.Is(err, ErrClaimed) {
			t.Fatal(err)
		}
	})
}

const (
	here     = "192.0.2.1:1000"
	password = "caf\u00e9 au lait"
)

func withAnn(t *testing.T) *Authority {
	a := New("", "CODE", quiet)
	if _, err := a.ClaimAsUser("CODE", "ann", "short"); err == nil || !a.Claimable() {
		t.Fatal("a short password was taken, or used the code up")
	}
	if s, err := a.ClaimAsUser("CODE", "ann", password); err != nil || !allows(a, s.Secret) || a.Claimable() {
		t.Fatal(s, err)
	}
	return a
}

func TestOneAddressIsSlowedAndLocksNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := withAnn(t)
		for n := range 2 * userRation.burst {
			want := ErrWrongPassword
			if n >= addressRation.burst {
				want = ErrTooFast
			}
			if _, err := a.Login(fmt.Sprintf("[2001:db8::%d]:%d", n, n), "ann", "guess"); !errors.Is(err, want) {
				t.Fatalf("guess %d: %v", n, err)
			}
		}
		other := here
		for n := 0; a.guesses.ofAddress(other) == a.guesses.ofAddress("[2001:db8::]:1"); n++ {
			other = fmt.Sprintf("198.51.100.%d:1", n)
		}
		for range addressRation.burst + 1 { // right ones are free
			if _, err := a.Login(other, "ann", "cafe\u0301 au lait"); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(addressRation.interval)
		if _, err := a.Login("[2001:db8::]:1", "nobody", ""); !errors.Is(err, ErrWrongPassword) {
			t.Fatal(err)
		}
	})
}

func TestManyAddressesShareAUsersRation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, tried := newGuesses(), 0
		for n := range 200 {
			_ = g.try(func() error { tried++; return ErrWrongPassword }, g.ofAddress(fmt.Sprintf("192.0.2.%d:1", n)), g.ofUser("ann"))
		}
		if tried != userRation.burst {
			t.Fatalf("%d guesses were tried", tried)
		}
	})
}

func TestSessionsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := withAnn(t)
		token, err := a.CreateToken("ci", ReadOnly, Identity{})
		if err != nil {
			t.Fatal(err)
		}
		open := func() string {
			time.Sleep(time.Second)
			s, err := a.LoginWithToken(here, token.Secret)
			if err != nil || s.MayChange() {
				t.Fatal(s, err)
			}
			return s.Secret
		}
		idle, busy := open(), open()
		for spent := time.Hour; spent < SessionLife; spent += time.Hour {
			if time.Sleep(time.Hour); !allows(a, busy) || spent > SessionIdle && allows(a, idle) {
				t.Fatal("after", spent)
			}
		}
		if time.Sleep(time.Hour); allows(a, busy) {
			t.Error("a session outlived its day")
		}
		oldest, latest := open(), ""
		for range MaxSessionsEach {
			latest = open()
		}
		if allows(a, oldest) || !allows(a, latest) || len(a.sessions) != MaxSessionsEach {
			t.Errorf("there are %d sessions", len(a.sessions))
		}
		if _, err := a.LoginWithToken(here, latest); !errors.Is(err, ErrWrongToken) {
			t.Error("a session renewed itself:", err)
		}
		if err := a.RevokeToken("ci"); err != nil || allows(a, latest) || allows(a, token.Secret) {
			t.Error("a revoked token lives on:", err)
		}
	})
}

// A test cannot set the machine's clock, so it gives a session the date that a wrong one would have.
func TestAWrongClockNeitherEndsNorProlongsASession(t *testing.T) {
	for _, years := range []int{-1, 1} {
		synctest.Test(t, func(t *testing.T) {
			a := withAnn(t)
			opened := a.open(Identity{}, digest{})
			for spent := time.Hour; spent <= SessionLife; spent += time.Hour {
				a.sessions[digestOf(opened.Secret)].ExpiresAt = opened.ExpiresAt.AddDate(years, 0, 0)
				time.Sleep(time.Hour)
				if s, alive := a.Session(opened.Secret); alive != (spent < SessionLife) || alive && !s.ExpiresAt.Equal(opened.ExpiresAt) {
					t.Fatalf("%d years off, after %v: %v until %v", years, spent, alive, s.ExpiresAt)
				}
			}
		})
	}
}

func TestTheLastAdministratorStays(t *testing.T) {
	a := withAnn(t)
	if _, err := a.ChangeUser("ann", "", ReadOnly); err == nil || a.DeleteUser("ann") == nil {
		t.Fatal("the only administrator was removed")
	}
	session, err := a.Login(here, "ann", password)
	if _, tokenErr := a.CreateToken("ci", Administrator, session.Identity); errors.Join(err, tokenErr) != nil {
		t.Fatal(err, tokenErr)
	}
	if err := a.DeleteUser("ann"); err != nil || allows(a, session.Secret) || a.RevokeToken("ci") == nil || a.Claimable() {
		t.Fatal(err)
	}
}
