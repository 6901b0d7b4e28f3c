package array

import (
	"cmp"
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const passphraseKind, recoveryKind, tpmKind = "passphrase", "recovery", "tpm"

// A Slot is a key slot, as the pages speak of it.
type Slot struct{ keys.Slot }

func (s Slot) Noun() string {
	return map[string]string{passphraseKind: "passphrase", recoveryKind: "recovery key", tpmKind: "TPM"}[s.Kind]
}

// Renewal is what giving it a new secret is called. A recovery key gets none.
func (s Slot) Renewal() string {
	return map[string]string{passphraseKind: "Change", tpmKind: "Seal again"}[s.Kind]
}

func namedSlot(v *site.Visit) (Slot, error) {
	slots := slotsOf(v)
	if i := slices.IndexFunc(slots, func(s Slot) bool { return s.ID == v.Name() }); i >= 0 {
		return slots[i], nil
	}
	return Slot{}, refusal.New(refusal.NotFound, "there is no key slot %.80q", v.Name())
}

// runWithProof makes change the form's work. Under a purge delay the form asks for a secret of the
// array, and guesses at that are rationed as those at the unlock form are.
func runWithProof(v *site.Visit, f *form.Form, change func(keys.Proof) error) *form.Form {
	if !isGuarded(v) {
		f.Run = func() error { return change(keys.Proof{}) }
		return f
	}
	current := &form.Field{
		Name: "current_passphrase", Label: "A present passphrase or recovery key", Kind: form.SecretKind,
		Hint: "The purge delay asks for it, so that a stolen password cannot lock you out.",
	}
	f.Fields = slices.Insert(f.Fields, 0, current)
	f.Run = func() (err error) {
		wrong := v.Authority.Guess(v.Request.RemoteAddr, func() error {
			err = change(keys.Proof{CurrentPassphrase: current.Value})
			if refused, ok := errors.AsType[*refusal.Error](err); ok && refused.Field == current.Name {
				return err
			}
			return nil // any other fault is no wrong guess
		})
		return cmp.Or(wrong, err)
	}
	return f
}

func AddKeyForm(v *site.Visit) (*form.Form, error) {
	if !v.Controller.Status().Encrypted {
		return nil, refusal.New(refusal.Conflict, "the array is not encrypted, so it has no keys")
	}
	kind := &form.Field{Name: "kind", Label: "Kind", Kind: form.OneOfKind, Value: cmp.Or(v.Query("kind"), passphraseKind), Options: []form.Option{
		{Value: passphraseKind, Label: "A passphrase", Note: "You choose it"},
		{Value: recoveryKind, Label: "A recovery key", Note: "Shown once"},
	}}
	if v.Controller.Locksmith.HasTPM() {
		kind.Options = append(kind.Options, form.Option{Value: tpmKind, Label: "This machine's TPM", Note: "Unlocks at each start"})
	}
	passphrase := askForPassphrase("New passphrase", "kind="+passphraseKind)
	f := &form.Form{
		Title: "Add a key", Lead: "Any one key unlocks the array.", Submit: "Add key", Back: EncryptionPath,
		Fields: append([]*form.Field{kind}, passphrase.Fields()...), Done: "The key is added.",
	}
	return runWithProof(v, f, func(proof keys.Proof) (err error) {
		spec := keys.SlotSpec{Kind: kind.Value, Change: keys.Change{Proof: proof}}
		if spec.Kind == passphraseKind {
			if spec.Passphrase, err = passphrase.Read(); err != nil {
				return err
			}
		}
		made, err := v.Array.Keys.Add(spec)
		f.Object = made.ID
		handOver(v, f, made.RecoveryKey)
		return err
	}), nil
}

// leakCaveat follows from the slots' all wrapping one key, which never changes.
const leakCaveat = " It still opens a drive that was taken out or copied before now."

func ChangeKeyForm(v *site.Visit) (*form.Form, error) {
	slot, err := namedSlot(v)
	if err != nil {
		return nil, err
	}
	passphrase, f := askForPassphrase("New passphrase", ""), &form.Form{Back: EncryptionPath}
	switch slot.Kind {
	case passphraseKind:
		f.Title, f.Submit, f.Done = "Change the passphrase", "Change passphrase", "The passphrase is changed."
		f.Lead, f.Fields = "The old passphrase stops working at once."+leakCaveat, passphrase.Fields()
		if v.Controller.Locksmith.HasPassphrase() {
			f.Lead += " If it is the one in `BASALT_PASSPHRASE`, change that before the next start."
		}
	case recoveryKind:
		return nil, refusal.New(refusal.Conflict, "a recovery key is not changed in place: add a new one, save it, and then remove the old")
	default:
		f.Title, f.Submit, f.Done = "Seal the key again", "Seal", "This machine's TPM unlocks the array from now on."
		f.Lead = "This machine's TPM takes the place of the one in this slot. Do this after moving the drives to another machine, or clearing the TPM."
	}
	f.Title += " in slot " + slot.ID
	return runWithProof(v, f, func(proof keys.Proof) error {
		typed, err := passphrase.Read()
		if err != nil {
			return err
		}
		return form.Only(v.Array.Keys.Change(slot.ID, keys.Change{Passphrase: typed, Proof: proof}))
	}), nil
}

func RemoveKeyForm(v *site.Visit) (*form.Form, error) {
	slot, err := namedSlot(v)
	lead := "It stops working at once." + leakCaveat
	if slot.Kind == tpmKind {
		lead = "Unless another slot has this machine's TPM, the array will wait for a passphrase at each start."
	}
	f := form.Question("Remove the "+slot.Noun()+" in slot "+slot.ID+"?", lead, "Remove key", EncryptionPath, "The key is removed.", nil)
	return runWithProof(v, f, func(proof keys.Proof) error { return v.Array.Keys.Remove(slot.ID, proof) }), err
}
