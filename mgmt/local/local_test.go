package local

import (
	"errors"
	"strings"
	"testing"
)

func announce(t *testing.T, dir, url string) *Tenancy {
	t.Helper()
	tenancy, err := Occupy(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { tenancy.Close() })
	if err := tenancy.Announce(Endpoint{URL: url}); err != nil {
		t.Fatal(err)
	}
	return tenancy
}

func TestADeadServersAddressIsNotGivenOut(t *testing.T) {
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	dir := t.TempDir()
	first := announce(t, dir, "http://first.invalid")
	if _, err := Occupy(dir); err == nil {
		t.Fatal("two processes occupy one directory")
	}
	first.Close()
	second, err := Occupy(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer second.Close()
	if e, err := Find(dir); !errors.Is(err, ErrNotRunning) {
		t.Fatalf("found %+v, %v before the second server announced itself", e, err)
	}
}

func TestDiscoverDoesNotGuess(t *testing.T) {
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	if _, err := Discover(); !errors.Is(err, ErrNotRunning) {
		t.Fatalf("with no server: %v", err)
	}
	one, two := t.TempDir(), t.TempDir()
	announce(t, one, "http://one.invalid")
	if e, err := Discover(); err != nil || e.URL != "http://one.invalid" || e.Dir != one {
		t.Fatalf("with one server: %+v, %v", e, err)
	}
	announce(t, two, "http://two.invalid")
	if _, err := Discover(); err == nil || !strings.Contains(err.Error(), one) || !strings.Contains(err.Error(), two) {
		t.Fatalf("with two servers: %v", err)
	}
}
