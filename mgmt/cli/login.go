package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"

	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

const (
	loginPath = "/login"
	// maxKnown bounds the file of known arrays, and has room for thousands.
	maxKnown = 1 << 20
)

// knownArrays is what login remembers, by address. None becomes the default: a command that
// names no array must not reach one that was logged in to last week.
type knownArrays map[string]knownArray

type knownArray struct {
	Fingerprint string `json:"fingerprint,omitempty"`
	Token       string `json:"token"`
}

func knownPath() (string, error) {
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "basalt", "arrays.json"), err
}

func loadKnown() (knownArrays, error) {
	known := knownArrays{}
	path, homeless := knownPath()
	text, err := textfile.Read(path, maxKnown)
	if homeless != nil || errors.Is(err, fs.ErrNotExist) {
		return known, nil //nolint:nilerr // a user with no home has remembered nothing
	}
	if err == nil {
		err = json.Unmarshal([]byte(text), &known)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return known, nil
}

// editKnown replaces the file whole, with one that only its owner can read.
func editKnown(edit func(knownArrays)) error {
	known, loadErr := loadKnown()
	path, err := knownPath()
	if err := errors.Join(loadErr, err); err != nil {
		return err
	}
	edit(known)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), "arrays")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := errors.Join(json.NewEncoder(file).Encode(known), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

var errNoURL = errors.New("give --url or BASALT_URL: a basalt serve on this machine needs no login")

type login struct {
	User           string `arg:"" optional:"" help:"Who to sign in as, with a password (default: remember the token in BASALT_TOKEN)."`
	ChangePassword bool   `help:"Also change that user's password."`
}

func (c login) Run(s *Session) error {
	if s.options.URL == "" {
		return errNoURL
	}
	if c.User == "" && (s.options.Token == "" || c.ChangePassword) {
		return errors.New("name a user, or set BASALT_TOKEN")
	}
	if err := s.establishTrust(); err != nil {
		return err
	}
	if c.User != "" {
		session, err := c.signIn(s)
		if err != nil {
			return err
		}
		s.link.token = session.Secret
	}
	who, err := call[auth.Identity](s, http.MethodGet, "/whoami", nil)
	if err != nil {
		return err
	}
	err = editKnown(func(known knownArrays) {
		known[s.link.base.String()] = knownArray{s.link.fingerprint, s.link.token}
	})
	if err != nil {
		return err
	}
	return present(s, who, describeIdentity)
}

func (c login) signIn(s *Session) (session auth.Session, err error) {
	body := fields{"name": c.User}
	if body["password"], err = s.password(); err == nil && c.ChangePassword {
		body["new_password"], err = s.newPassword()
	}
	if err != nil {
		return session, err
	}
	session, err = call[auth.Session](s, http.MethodPost, loginPath, body)
	// An earlier client set a password as the variable had it, carriage return and all.
	if untidy := os.Getenv(passwordVariable); err != nil && untidy != textfile.Value(untidy) {
		body["password"] = untidy
		if session, err := call[auth.Session](s, http.MethodPost, loginPath, body); err == nil {
			return session, nil
		}
	}
	return session, err
}

// establishTrust asks about a certificate that is new. --yes is no answer to that.
func (s *Session) establishTrust() error {
	err := s.send(http.MethodGet, "/healthz", nil, copyTo(io.Discard))
	untrusted, isNew := errors.AsType[*untrustedError](err)
	if !isNew || untrusted.changed || !s.canAsk() {
		return err
	}
	return s.askToTrust(untrusted.fingerprint)
}

// askToTrust makes the session accept a certificate, if the user does.
func (s *Session) askToTrust(fingerprint string) error {
	if err := s.ask(fmt.Sprintf("The certificate's fingerprint is %s. Does the array's console show the same?", fingerprint)); err != nil {
		return err
	}
	s.options.Fingerprint, s.link = fingerprint, nil
	_, err := s.connect()
	return err
}

type logout struct{}

// Run forgets first, so that an array which is gone can be forgotten too.
func (logout) Run(s *Session) error {
	if s.options.URL == "" {
		return errNoURL
	}
	l, err := s.connect()
	if err == nil {
		err = editKnown(func(known knownArrays) { delete(known, l.base.String()) })
	}
	if err != nil {
		return err
	}
	if err := s.remove(loginPath, "Logged out of %s.", l.base); err != nil {
		return fmt.Errorf("the array is forgotten, but a session may last until it expires: %w", err)
	}
	return nil
}

type whoami struct{}

func (whoami) Run(s *Session) error { return show(s, http.MethodGet, "/whoami", nil, describeIdentity) }

func describeIdentity(s *Session, who auth.Identity) {
	s.say("You are %s, with the role %s.", who, who.Role)
}
