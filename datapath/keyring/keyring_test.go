package keyring

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
)

var cheap = Cost{MemoryKiB: 32, Passes: 1}

// chip stands in for a TPM that flips these bits.
type chip byte

func (c chip) flip(secret []byte) ([]byte, error) {
	flipped := slices.Clone(secret)
	for i := range flipped {
		flipped[i] ^= byte(c)
	}
	return flipped, nil
}

func example(t testing.TB) (k *Key, r *Ring, recoveryKey string) {
	k = NewKey()
	recovery, recoveryKey := k.RecoverySlot()
	recovery.Created = time.Unix(1e9, 0).UTC()
	tpm, _ := k.TPMSlot(chip(1).flip)
	r, err := NewRing(k, k.PassphraseSlot("caf\u00e9 au lait", cheap), recovery, tpm)
	if err != nil {
		t.Fatal(err)
	}
	return k, r, recoveryKey
}

func encoded(r *Ring) (e base.Encoder) {
	r.Encode(&e)
	return e
}

func TestEachSecretOpensAsPeopleTypeIt(t *testing.T) {
	k, r, recoveryKey := example(t)
	r = Decode(&base.Decoder{Rest: encoded(r)})
	for _, typed := range []string{
		"caf\u00e9 au lait", "cafe\u0301 au lait", " caf\u00e9 au lait\r\n", recoveryKey, strings.ToLower(recoveryKey) + "\r\n",
		strings.NewReplacer("-", " \u2013 ", "O", "0", "I", "1", "B", "8").Replace(recoveryKey),
	} {
		if opened := r.Open(typed); opened == nil || !bytes.Equal(opened.secret(), k.secret()) {
			t.Errorf("%q does not open it", typed)
		}
	}
	_, _, another := example(t)
	for _, typed := range []string{"", "cafe au lait", "Caf\u00e9 au lait", another, recoveryKey[:len(recoveryKey)-1]} {
		if r.Open(typed) != nil {
			t.Errorf("%q opens it", typed)
		}
	}
	if opened, err := r.OpenWithTPM(chip(1).flip); err != nil || opened.ID() != k.ID() {
		t.Error("its TPM does not open it:", err)
	}
	if opened, err := r.OpenWithTPM(chip(2).flip); err == nil || opened != nil {
		t.Error("another TPM opens it")
	}
}

func TestTheRingKeepsASlotThatAPersonCanOpen(t *testing.T) {
	k, first, recoveryKey := example(t)
	r, err := first.Without(2)
	if err != nil || r.Open(recoveryKey) != nil || first.Open(recoveryKey) == nil {
		t.Fatal("the slot is still in the new ring, or has left the old one", err)
	}
	if _, err = r.Without(1); !errors.Is(err, ErrLastSecret) {
		t.Error(err)
	}
	if _, err = r.Without(2); !errors.Is(err, ErrNoSuchSlot) {
		t.Error(err)
	}
	for err = nil; err == nil; {
		r, err = r.With(k.PassphraseSlot("another", cheap))
	}
	if len(r.Slots) != MaxSlots+1 || r.Slots[2].Number != 4 {
		t.Errorf("%v, with %+v", err, r.Slots)
	}
}

func TestNothingShowsAKey(t *testing.T) {
	k, r, _ := example(t)
	var shown bytes.Buffer
	holder := struct{ Key *Key }{k}
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%d", "%s"} {
		fmt.Fprintf(&shown, strings.Repeat(verb, 3), k, *k, holder)
	}
	slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "key", k)
	_ = json.NewEncoder(&shown).Encode(holder)
	shown.Write(encoded(r))
	start := k.secret()[:6]
	for _, form := range []string{string(start), hex.EncodeToString(start), strings.Trim(fmt.Sprintf("%d", start), "[]"), fmt.Sprintf("%#x, %#x, %#x", start[0], start[1], start[2])} {
		if strings.Contains(shown.String(), form) {
			t.Errorf("%q is in %q", form, &shown)
		}
	}
}

func TestEachDriveHasItsOwnCipher(t *testing.T) {
	k, seed, seen := NewKey(), NewSeed(), map[string]int{}
	for _, c := range []struct {
		*Key
		Seed
	}{{k, seed}, {k, seed}, {k, NewSeed()}, {NewKey(), seed}} {
		sector := make([]byte, 512)
		c.ForDrive(c.Seed).Encrypt(sector, sector, 1)
		seen[string(sector)]++
	}
	if len(seen) != 3 {
		t.Errorf("there are %d ciphers", len(seen))
	}
}

func TestLessMemoryIsMadeUpForByPasses(t *testing.T) {
	for memory, want := range map[int64]Cost{0: {8 << 10, 24}, 64 << 20: {64 << 10, 3}, 1 << 40: {256 << 10, 3}} {
		if got := CostWithin(memory); got != want || !(&Slot{Kind: Passphrase, cost: got}).plausible() {
			t.Errorf("%d bytes give %+v", memory, got)
		}
	}
}

func FuzzRing(f *testing.F) {
	_, r, _ := example(f)
	f.Add([]byte(encoded(r)), "ABCD-EFGH-0018")
	f.Fuzz(func(t *testing.T, record []byte, typed string) {
		if secret := recoveryBytes(typed); secret != nil && len(secret) != recoverySize {
			t.Fatalf("%q gives %x", typed, secret)
		}
		if r := Decode(&base.Decoder{Rest: record}); r != nil && !reflect.DeepEqual(r, Decode(&base.Decoder{Rest: encoded(r)})) {
			t.Fatalf("%+v does not come back", r)
		}
	})
}
