package cli

import (
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/mgmt/passphrase"
)

// newPassphraseVariable is for the commands that may need a present passphrase as well.
const newPassphraseVariable = "BASALT_NEW_PASSPHRASE"

// A passphraseSource is where a command looks for a passphrase before it asks for one.
type passphraseSource struct{ file, flag, variable string }

// passphraseFlag is part of every command that takes a passphrase.
type passphraseFlag struct {
	PassphraseFile string `placeholder:"FILE" help:"Read the passphrase from this file, or with - from standard input (default: BASALT_PASSPHRASE, or ask)."`
}

func (f passphraseFlag) source() passphraseSource {
	return passphraseSource{f.PassphraseFile, "--passphrase-file", passphrase.Variable}
}

// given returns an empty passphrase if it has to be typed.
func (p passphraseSource) given(s *Session) (string, error) {
	switch {
	case p.file == "":
		return passphrase.FromVariable(p.variable)
	case p.file != "-":
		return passphrase.FromFile(p.file)
	case isTerminal(s.in): // reading it as a file would show it
		return "", nil
	}
	return passphrase.Read("standard input", s.in)
}

func (p passphraseSource) typed(s *Session, label string) (string, error) {
	if !s.canAsk() {
		return "", fmt.Errorf("there is no terminal to type a passphrase on: set %s, or give %s, which takes - for standard input", p.variable, p.flag)
	}
	text, err := s.typePassword(label, p.variable)
	if err != nil {
		return "", err
	}
	return text, passphrase.CheckEncoding("what the terminal sent", text)
}

// present gets a secret that the array has already.
func (p passphraseSource) present(s *Session) (string, error) {
	if given, err := p.given(s); given != "" || err != nil {
		return given, err
	}
	return p.typed(s, "Passphrase or recovery key")
}

// fresh gets a passphrase that is to be set.
func (p passphraseSource) fresh(s *Session) (string, error) { return p.twice(s, "New passphrase") }

func (p passphraseSource) twice(s *Session, label string) (string, error) {
	if given, err := p.given(s); given != "" || err != nil {
		return given, err
	}
	first, err := p.typed(s, label)
	if err == nil {
		err = keys.CheckPassphrase(first)
	}
	if err != nil {
		return "", err
	}
	second, err := p.typed(s, "The same again")
	if err == nil && first != second {
		err = errors.New("the passphrases differ, so nothing was done")
	}
	return first, err
}
