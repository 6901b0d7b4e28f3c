package array

import (
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const (
	EncryptionPath = "/encryption"

	// unsavedKeyAdvice is for whoever sends a form again by reloading the page that showed a recovery key.
	unsavedKeyAdvice = "if you have not saved its recovery key, make a new one on the Encryption page"
	tpmHint          = "It then comes back from a power cut with nobody there. Drives that leave the machine stay protected, but a thief of the whole machine can read them."
)

type EncryptionView struct {
	Slots       []Slot
	Up, Guarded bool
}

func EncryptionPage(v *site.Visit) error {
	var data EncryptionView
	if v.Array != nil {
		data = EncryptionView{Slots: slotsOf(v), Up: true, Guarded: isGuarded(v)}
	}
	return v.Show("encryption", "Encryption", data)
}

func isGuarded(v *site.Visit) bool { return v.Array.Catalog.Engine.Guarded() }

func slotsOf(v *site.Visit) (slots []Slot) {
	for _, s := range paging.All(v.Array.Keys.List) {
		slots = append(slots, Slot{s})
	}
	return slots
}

func askForPassphrase(label, when string) form.NewPassphrase {
	return form.AskForPassphrase(label, when, "Whoever has a drive can guess without end, so use several random words.")
}

// askForKeys returns the fields that say how to encrypt an array, and the way to read them.
func askForKeys(v *site.Visit, when string) (fields []*form.Field, read func() (*keys.Spec, error)) {
	passphrase := askForPassphrase("Passphrase", when)
	tpm := form.CheckField("tpm", "Let this machine's TPM unlock the array", tpmHint, v.Controller.Locksmith.HasTPM())
	if fields, tpm.When = passphrase.Fields(), when; tpm.On() {
		fields = append(fields, tpm)
	}
	return fields, func() (*keys.Spec, error) {
		typed, err := passphrase.Read()
		return &keys.Spec{Passphrase: typed, TPM: new(tpm.On())}, err
	}
}

// offerEncryption adds to set-up's form. What it reads is nil if the owner has asked for nothing.
func offerEncryption(v *site.Visit, f *form.Form) (read func() (*keys.Spec, error)) {
	if v.Controller.Locksmith.HasPassphrase() {
		f.Lead += " The array will be encrypted with the passphrase that the controller was started with, and the next page shows its recovery key."
		return func() (*keys.Spec, error) { return nil, nil }
	}
	hint := "A drive that leaves the machine then gives nothing away. This can also be done later, but not under a purge delay."
	if !v.Controller.Locksmith.HasTPM() {
		hint += " This machine has no TPM, so someone must give the passphrase at each start."
	}
	offer := form.CheckField("encrypt", "Encrypt the drives", hint, false)
	fields, readKeys := askForKeys(v, "encrypt=yes")
	f.Fields = append(append(f.Fields, offer), fields...)
	return func() (*keys.Spec, error) {
		switch {
		case offer.On():
			return readKeys()
		case fields[0].Value != "":
			return nil, form.Invalid(offer.Name, "a passphrase was typed: tick this and type it again, or format without encryption")
		}
		return nil, nil
	}
}

func EncryptForm(v *site.Visit) (*form.Form, error) {
	if v.Controller.Status().Encrypted {
		return nil, refusal.New(refusal.Conflict, "the array is encrypted already; %s", unsavedKeyAdvice)
	}
	fields, read := askForKeys(v, "")
	f := &form.Form{
		Title: "Encrypt the array", Submit: "Encrypt", Back: EncryptionPath, Fields: fields, Done: "The encryption has begun.",
		Lead: "The drives are rewritten while the array goes on serving, and a power cut does no harm. It cannot be cancelled or undone.",
	}
	if !v.Controller.Locksmith.HasTPM() {
		f.Lead += " This machine has no TPM, so someone must give the passphrase at each start."
	}
	f.Run = func() error {
		spec, err := read()
		if err != nil {
			return err
		}
		_, recoveryKey, err := v.Array.Keys.Encrypt(*spec)
		handOver(v, f, recoveryKey)
		return err
	}
	return f, nil
}
