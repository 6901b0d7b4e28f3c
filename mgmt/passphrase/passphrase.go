// Package passphrase reads an array's passphrase from where people keep it.
//
// The server and the client share it, so that one file means one passphrase to both. That matters more than
// for a password: a passphrase that was misread when it was set can never be reset. No error quotes it.
package passphrase

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/basalt-storage/basalt/controller/textfile"
)

const (
	// Variable stands in for typing the passphrase. A flag would show it to other users.
	Variable = "BASALT_PASSPHRASE"
	// maxSaved has room for the longest passphrase in UTF-32, with blank lines around it.
	maxSaved = 4 << 10
)

// FromVariable returns an empty passphrase only if the variable is empty or not set.
func FromVariable(name string) (string, error) {
	value := os.Getenv(name)
	if value == "" {
		return "", nil
	}
	return oneLine(name, textfile.Tidy(textfile.Value(value)))
}

// FromFile reads a file or a pipe that holds nothing else, however an editor has saved it.
func FromFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil { // without the path, which may be the passphrase itself
		return "", fmt.Errorf("the passphrase's file cannot be opened: %w", errors.Unwrap(err))
	}
	defer file.Close()
	return Read(path, file)
}

// Read is FromFile for a stream, which its errors call by the given name.
func Read(name string, stream io.Reader) (string, error) {
	saved, err := io.ReadAll(io.LimitReader(stream, maxSaved+1))
	if err != nil {
		return "", err
	}
	if len(saved) > maxSaved {
		return "", fmt.Errorf("%s is too long to be a passphrase", name)
	}
	return oneLine(name, textfile.Decode(saved))
}

func oneLine(source, text string) (string, error) {
	switch {
	case text == "":
		return "", fmt.Errorf("%s holds no passphrase", source)
	case strings.Contains(text, "\n"):
		return "", fmt.Errorf("%s has several lines, and must hold only the passphrase", source)
	}
	return text, CheckEncoding(source, text)
}

// CheckEncoding refuses a legacy code page, whose accented letters would all turn into one and the same character in JSON.
func CheckEncoding(source, text string) error {
	if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return fmt.Errorf("%s is neither UTF-8, nor UTF-16 with a byte-order mark", source)
	}
	return nil
}
