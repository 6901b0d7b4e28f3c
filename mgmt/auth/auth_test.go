package auth

import (
	"errors"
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
