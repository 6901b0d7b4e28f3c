package form

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/ui/format"
)

// A NewPassphrase is typed twice, since a slip in a secret that nobody has seen would lock the owner out.
type NewPassphrase struct{ First, Again *Field }

// AskForPassphrase puts the advice after the least length.
func AskForPassphrase(label, when, advice string) NewPassphrase {
	return NewPassphrase{
		&Field{
			Name: "passphrase", Label: label, Kind: SecretKind, Complete: "new-password", When: when,
			Hint: "At least " + format.Plural(keys.MinPassphraseLength, "character") + ". " + advice,
		},
		&Field{Name: "again", Label: "The same again", Kind: SecretKind, Complete: "new-password", When: when},
	}
}

func (p NewPassphrase) Fields() []*Field { return []*Field{p.First, p.Again} }

func (p NewPassphrase) Read() (string, error) {
	if strings.TrimSpace(p.First.Value) != strings.TrimSpace(p.Again.Value) {
		return "", Invalid(p.Again.Name, "the two passphrases differ")
	}
	return p.First.Value, nil
}
