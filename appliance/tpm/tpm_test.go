package tpm

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
	"github.com/google/go-tpm/tpm2/transport/linuxudstpm"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/test/peers"
)

var (
	_      keys.TPM = (*Chip)(nil)
	secret          = []byte("thirty-two bytes, known to none.")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A bus is a connection to a chip.
type bus func(command []byte) (answer []byte, _ error)

func (b bus) Send(command []byte) ([]byte, error) { return b(command) }
func (bus) Close() error                          { return nil }

func (b bus) chip() *Chip {
	return &Chip{find: func() error { return nil }, open: func() (transport.TPMCloser, error) { return b, nil }}
}

// powerOn starts swtpm on a state. No resource manager stands before it, so what is not flushed stays.
func powerOn(t *testing.T, state string, flags ...string) (_ bus, cutPower func()) {
	running := peers.BareTPM(t, state, flags...)
	connection, err := linuxudstpm.Open(running.Socket)
	must(t, err)
	return connection.Send, running.CutPower
}

func newTPM(t *testing.T) bus {
	b, _ := powerOn(t, t.TempDir(), "--tpm2")
	return b
}

func (b bus) seal(t *testing.T) []byte {
	t.Helper()
	stored, err := b.chip().Seal(secret)
	must(t, err)
	return stored
}

// expect unseals. It also checks that the chip is left with no object, session or index.
func (b bus) expect(t *testing.T, stored []byte, want error) {
	t.Helper()
	if got, err := b.chip().Unseal(stored); !errors.Is(err, want) || bytes.Equal(got, secret) != (want == nil) {
		t.Fatalf("got %q and %v, want %v", got, err, want)
	}
	for _, kind := range []tpm2.TPMHT{tpm2.TPMHTTransient, tpm2.TPMHTHMACSession, tpm2.TPMHTPersistent, tpm2.TPMHTNVIndex} {
		answer, err := tpm2.GetCapability{Capability: tpm2.TPMCapHandles, Property: uint32(kind) << 24, PropertyCount: 8}.Execute(b)
		must(t, err)
		left, err := answer.CapabilityData.Data.Handles()
		if must(t, err); len(left.Handle) > 0 {
			t.Fatalf("the TPM is left with %x", left.Handle)
		}
	}
}

// swtpm, like many chips, locks what lacks NoDA after three.
func TestASecretOutlastsPowerCuts(t *testing.T) {
	state := t.TempDir()
	b, cutPower := powerOn(t, state, "--tpm2")
	stored := b.seal(t)
	for range 6 {
		cutPower()
		b, cutPower = powerOn(t, state, "--tpm2")
		b.expect(t, stored, nil)
	}
}

func TestTheLargestSecretFitsASlot(t *testing.T) {
	chip := newTPM(t).chip()
	if stored, err := chip.Seal(make([]byte, maxSecret)); err != nil || len(stored) > keyring.MaxSealedSize {
		t.Errorf("it takes %d bytes (%v)", len(stored), err)
	}
	for _, size := range []int{0, maxSecret + 1} {
		if _, err := chip.Seal(make([]byte, size)); err == nil {
			t.Errorf("%d bytes were sealed", size)
		}
	}
}

func TestTheSecretNeverCrossesTheBusInTheClear(t *testing.T) {
	direct, salted := newTPM(t), 0
	tapped := bus(func(command []byte) ([]byte, error) {
		answer, err := direct(command)
		if bytes.Contains(command, secret[:8]) || bytes.Contains(answer, secret[:8]) {
			t.Errorf("command %x shows it", command[6:10])
		}
		// Without a salt, a session's key follows from what the bus has shown.
		if tpm2.TPMCC(binary.BigEndian.Uint32(command[6:])) == tpm2.TPMCCStartAuthSession &&
			tpm2.TPMHandle(binary.BigEndian.Uint32(command[10:])) != tpm2.TPMRHNull {
			salted++
		}
		return answer, err
	})
	if tapped.expect(t, tapped.seal(t), nil); salted != 3 {
		t.Errorf("%d sessions were salted, of one to seal and two to unseal", salted)
	}
}

func TestAnotherTPMOrAClearedOneUnsealsNothing(t *testing.T) {
	first, second := newTPM(t), newTPM(t)
	stored := first.seal(t)
	second.expect(t, stored, errForeign)

	// It is the chip that refuses, and not only our check of the parent's name.
	stolen, err := decode(stored)
	must(t, err)
	own, err := decode(second.seal(t))
	must(t, err)
	stolen.parent = own.parent
	second.expect(t, stolen.encode(), errDamaged)

	_, err = tpm2.Clear{AuthHandle: tpm2.TPMRHLockout}.Execute(first)
	must(t, err)
	first.expect(t, stored, errForeign)
	first.expect(t, first.seal(t), nil)
}

func TestAnOwnersPasswordIsNamedAndCostsNothingForGood(t *testing.T) {
	b := newTPM(t)
	stored, password := b.seal(t), []byte("another system's")
	_, err := tpm2.HierarchyChangeAuth{AuthHandle: tpm2.TPMRHOwner, NewAuth: tpm2.TPM2BAuth{Buffer: password}}.Execute(b)
	must(t, err)
	for range 6 { // a locked array tries again and again
		b.expect(t, stored, errOwned)
	}
	_, err = tpm2.HierarchyChangeAuth{AuthHandle: tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: tpm2.PasswordAuth(password)}}.Execute(b)
	must(t, err)
	b.expect(t, stored, nil)
}

func TestAChipThatCannotServeSaysWhy(t *testing.T) {
	old, _ := powerOn(t, t.TempDir())
	unstarted, _ := powerOn(t, t.TempDir(), "--tpm2", "--flags", "not-need-init")
	disabled := newTPM(t)
	// go-tpm lacks TPM2_HierarchyControl. This one has the owner, with an empty password, turn its hierarchy off.
	_, err := disabled([]byte("\x80\x02\x00\x00\x00\x20\x00\x00\x01\x21" + "\x40\x00\x00\x01" +
		"\x00\x00\x00\x09\x40\x00\x00\x09\x00\x00\x00\x00\x00" + "\x40\x00\x00\x01\x00"))
	must(t, err)
	for want, b := range map[error]bus{errOld: old, errBroken: unstarted, errDisabled: disabled} {
		if _, err := b.chip().Seal(secret); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestOnlyAResourceManagerMeansVersion2(t *testing.T) {
	devices := t.TempDir()
	chip := under(devices)
	for _, c := range []struct {
		device string
		want   error
	}{{"null", errAbsent}, {"tpm0", errOld}, {"tpmrm0", nil}} {
		must(t, os.WriteFile(filepath.Join(devices, c.device), nil, 0o600))
		if err := chip.Find(); !errors.Is(err, c.want) || chip.Present() != (c.want == nil) {
			t.Errorf("with %s: got %v, want %v", c.device, err, c.want)
		}
	}
}

func TestDamageToAnyByteIsRefused(t *testing.T) {
	b := newTPM(t)
	stored := b.seal(t)
	for i := range stored {
		damaged := slices.Clone(stored)
		damaged[i] ^= 0x10
		_, err := b.chip().Unseal(damaged)
		if !slices.Contains([]error{errDamaged, errForeign, errLater}, err) {
			t.Errorf("byte %d: %v", i, err)
		}
		if _, err := decode(stored[:i]); !errors.Is(err, errDamaged) {
			t.Errorf("the first %d bytes: %v", i, err)
		}
	}
	b.expect(t, stored, nil)
}

func TestAHungChipCostsOneWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wake, start := make(chan struct{}), time.Now()
		chip := bus(func([]byte) ([]byte, error) { <-wake; return nil, io.ErrClosedPipe }).chip()
		for range 3 {
			if _, err := chip.Seal(secret); !errors.Is(err, errSilent) || time.Since(start) != patience {
				t.Errorf("got %v after %v", err, time.Since(start))
			}
		}
		close(wake)
		synctest.Wait()
		if _, err := chip.Seal(secret); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("once it answers again: %v", err)
		}
	})
}

func TestTheParentsTemplateNeverChanges(t *testing.T) {
	if sum := fmt.Sprintf("%x", sha256.Sum256(tpm2.Marshal(parentTemplate))); sum != "9430f5e63490113d4ed813e7afe4e3012af75fd74076f3c6efdd392701fa7204" {
		t.Errorf("its digest is %s: no slot that has been made would unseal", sum)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x01\x00\x01a\x00\x02bc\x00\x03def"))
	f.Add([]byte("\x01\xff\xff"))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if s, err := decode(stored); err == nil && (!bytes.Equal(s.encode(), stored) || len(stored) > keyring.MaxSealedSize) {
			t.Errorf("it is read as %x", s)
		}
	})
}

// No chip that merely repeats itself can prove a session, whatever it says.
func FuzzAnswers(f *testing.F) {
	f.Add([]byte("\x80\x01\x00\x00\x00\x0a\x00\x00\x01\x01"))
	f.Add([]byte("\x80\x02\x00\x00\x00\x1b\x00\x00\x00\x00\x80\x00\x00\x00\x00\x00\x00\x04\x00\x02\x00\x23\x00\x00\x01\x00\x00"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		if _, err := bus(func([]byte) ([]byte, error) { return slices.Clone(answer), nil }).chip().Seal(secret); err == nil {
			t.Error("the secret is said to be sealed")
		}
	})
}
