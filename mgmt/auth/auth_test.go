package auth

import (
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

func TestNoTokenAndNoCodeLetNobodyIn(t *testing.T) {
	a := New(" \n", "", quiet)
	if _, err := a.Claim(""); a.Allows("") || a.Allows(" \n") || !errors.Is(err, ErrClaimed) {
		t.Fatal("nothing was accepted for a secret")
	}
}

func TestGuessesAreRationedAndTheCodeWorksOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New("", "ABCD-EFGH", quiet)
		for range claimBurst {
			if _, err := a.Claim("ABCD-EFGI"); !errors.Is(err, ErrWrongCode) {
				t.Fatal(err)
			}
		}
		if _, err := a.Claim("ABCD-EFGH"); !errors.Is(err, ErrTooFast) {
			t.Fatal(err)
		}
		time.Sleep(claimInterval)
		token, err := a.Claim(" abcd efgh\n")
		if err != nil || !a.Allows(token) || a.Allows(token[:len(token)-1]) {
			t.Fatalf("%q, %v", token, err)
		}
		time.Sleep(claimInterval)
		if _, err := a.Claim("ABCD-EFGH"); !errors.Is(err, ErrClaimed) {
			t.Fatal(err)
		}
	})
}
