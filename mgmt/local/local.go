// Package local is how a `basalt serve` and the clients on its machine find each other.
//
// The server holds locks on a file in its directory, and writes its addresses there. A lock dies
// with its process, so a client never sends the token to whoever took over the port of a server
// that crashed. The server also leaves a link in the user's cache, for clients started elsewhere.
package local

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/textfile"
)

const (
	// DefaultDir is the server's directory, unless it is told another.
	DefaultDir = "basalt-data"

	endpointFile = "endpoint.json"

	// Each lock covers one byte of that file.
	ownerLock     = 0
	announcedLock = 1
)

// ErrNotRunning means that no server has announced itself.
var ErrNotRunning = errors.New("no `basalt serve` is running")

// An Endpoint says where a running server listens.
type Endpoint struct {
	Dir   string `json:"-"`
	URL   string `json:"url"`
	ISCSI string `json:"iscsi"`
	NVMe  string `json:"nvme"`
	// Fingerprint is the SHA-256 of its certificate, if it uses TLS.
	Fingerprint string `json:"fingerprint,omitempty"`
}

// TokenPath is where a server keeps the token that it made.
func TokenPath(dir string) string { return filepath.Join(dir, "token") }

// ReadToken returns what is at TokenPath, where the owner may have put a token of their own.
func ReadToken(dir string) (string, error) {
	const maxToken = 16 << 10 // as much as a request's headers
	return textfile.Read(TokenPath(dir), maxToken)
}

// A Tenancy is one process's exclusive use of a directory.
type Tenancy struct {
	file *os.File
	link string
}

// Occupy takes a directory, or fails if another process has.
func Occupy(dir string) (*Tenancy, error) {
	file, err := os.OpenFile(filepath.Join(dir, endpointFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := lock(file, ownerLock); err != nil {
		file.Close()
		if errors.Is(err, unix.EAGAIN) {
			return nil, fmt.Errorf("%s is in use by another basalt process", dir)
		}
		return nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	return &Tenancy{file: file}, nil
}

// Announce makes the server visible to Find, or brings its endpoint up to date.
func (t *Tenancy) Announce(e Endpoint) error {
	text, err := json.Marshal(e)
	if err != nil {
		return err
	}
	if _, err := t.file.WriteAt(text, 0); err != nil {
		return err
	}
	if err := t.file.Truncate(int64(len(text))); err != nil {
		return err
	}
	if t.link == "" {
		t.link = leaveLink(filepath.Dir(t.file.Name()))
	}
	return lock(t.file, announcedLock)
}

// Close gives the directory up.
func (t *Tenancy) Close() error {
	if t.link != "" {
		os.Remove(t.link)
	}
	return t.file.Close()
}

// leaveLink may fail, for a user with no home. Clients then need to be told the directory.
func leaveLink(dir string) string {
	dir, err := filepath.Abs(dir)
	links, cacheErr := linksDir()
	if err != nil || cacheErr != nil || os.MkdirAll(links, 0o700) != nil {
		return ""
	}
	sum := sha256.Sum256([]byte(dir))
	link := filepath.Join(links, fmt.Sprintf("%x", sum[:8]))
	if err := os.Symlink(dir, link); err != nil && !errors.Is(err, fs.ErrExist) {
		return ""
	}
	return link
}

func linksDir() (string, error) {
	cache, err := os.UserCacheDir()
	return filepath.Join(cache, "basalt", "running"), err
}

// Find returns the server that runs in dir.
func Find(dir string) (Endpoint, error) {
	e := Endpoint{Dir: dir}
	file, err := os.Open(filepath.Join(dir, endpointFile))
	if errors.Is(err, fs.ErrNotExist) {
		return e, fmt.Errorf("%w in %s", ErrNotRunning, dir)
	} else if err != nil {
		return e, err
	}
	defer file.Close()
	holder := unix.Flock_t{Type: unix.F_RDLCK, Start: announcedLock, Len: 1}
	if err := unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &holder); err != nil {
		return e, err
	}
	if holder.Type == unix.F_UNLCK {
		return e, fmt.Errorf("%w in %s", ErrNotRunning, dir)
	}
	err = json.NewDecoder(file).Decode(&e)
	return e, err
}

// Discover returns the server in DefaultDir if there is such a directory, or else the only one
// that this user runs. It never guesses among several.
func Discover() (Endpoint, error) {
	if _, err := os.Stat(DefaultDir); err == nil {
		return Find(DefaultDir)
	}
	links, err := linksDir()
	if err != nil {
		return Endpoint{}, ErrNotRunning
	}
	entries, _ := os.ReadDir(links) // absent until a server has run
	var dirs []string
	for _, entry := range entries {
		if dir, err := os.Readlink(filepath.Join(links, entry.Name())); err == nil {
			if _, err := Find(dir); err == nil {
				dirs = append(dirs, dir)
			}
		}
	}
	switch len(dirs) {
	case 0:
		return Endpoint{}, ErrNotRunning
	case 1:
		return Find(dirs[0])
	}
	return Endpoint{}, fmt.Errorf("several arrays are running; choose one with --dir: %s", strings.Join(dirs, ", "))
}

func lock(file *os.File, which int64) error {
	return unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: which, Len: 1})
}
