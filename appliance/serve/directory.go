package serve

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/local"
)

const (
	stateFile = "drives.json"
	// maxState has room for a thousand of the longest paths.
	maxState = 4 << 20
)

var ownDrive = regexp.MustCompile(`^drive\d+\.img$`)

// A directory is the server's own: its drive files, its token, and a note of where other drives
// are. Nothing in it but the drives is needed to bring the array up somewhere else.
type directory struct {
	path    string // absolute
	tenancy *local.Tenancy

	mu    sync.Mutex
	state state
}

type state struct {
	// Array is the array last served. Knowing it keeps a start from making a new one when all its
	// drives have gone, and from opening another whose drives have strayed here.
	Array string `json:"array,omitempty"`
	// Given are the paths of the last --drive flags. They take the place of the directory's own files.
	Given []string `json:"given,omitempty"`
	// Added are the paths added through the API. One inside the directory is relative, and moves with it.
	Added []string `json:"added,omitempty"`
}

func openDirectory(path string, given []string) (*directory, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	d := &directory{path: path}
	if d.tenancy, err = local.Occupy(path); err != nil {
		return nil, err
	}
	text, err := textfile.Read(d.file(stateFile), maxState)
	if err == nil {
		err = json.Unmarshal([]byte(text), &d.state)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		d.close()
		return nil, fmt.Errorf("%s: %w", d.file(stateFile), err)
	}
	if given = slices.Sorted(slices.Values(given)); len(given) > 0 && !slices.Equal(given, d.state.Given) {
		d.state.Array, d.state.Given = "", given // the user may mean another array
	}
	return d, nil
}

func (d *directory) close() { _ = d.tenancy.Close() } // it holds nothing that must last

func (d *directory) file(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(d.path, name)
}

func (d *directory) ownDrives() ([]string, error) {
	entries, err := os.ReadDir(d.path)
	var paths []string
	for _, entry := range entries {
		if ownDrive.MatchString(entry.Name()) {
			paths = append(paths, d.file(entry.Name()))
		}
	}
	return paths, err
}

// candidates lists each drive once, however many links lead to it.
func (d *directory) candidates() ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	listed := d.state.Given
	if len(listed) == 0 {
		var err error
		if listed, err = d.ownDrives(); err != nil {
			return nil, err
		}
	}
	var paths []string
	seen := map[string]bool{}
	for _, name := range slices.Concat(listed, d.state.Added) {
		target, err := filepath.EvalSymlinks(d.file(name))
		if err != nil {
			target = d.file(name)
		}
		if !seen[target] {
			seen[target], paths = true, append(paths, d.file(name))
		}
	}
	return paths, nil
}

func (d *directory) adopt(path string) error {
	if inside, err := filepath.Rel(d.path, path); err == nil && filepath.IsLocal(inside) {
		path = inside
	}
	return d.change(func(s *state) { s.Added = append(slices.Clone(s.Added), path) })
}

// remember records the drives that were given and, unless it is empty, the array found on them.
func (d *directory) remember(array string) error {
	return d.change(func(s *state) {
		if array != "" {
			s.Array = array
		}
	})
}

// forget is for an array that is about to be erased, whose absence must not hold up a new one.
func (d *directory) forget() error { return d.change(func(s *state) { s.Array = "" }) }

func (d *directory) change(edit func(*state)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := d.state
	edit(&next)
	text, err := json.MarshalIndent(next, "", "  ")
	if err != nil {
		return err
	}
	// Leaving an unchanged file alone lets the array start on a filesystem that is full.
	if old, _ := os.ReadFile(d.file(stateFile)); string(old) != string(text) {
		if err := d.write(d.file(stateFile), text); err != nil {
			return err
		}
	}
	d.state = next
	return nil
}

// token returns the directory's token, which it makes if there is none.
func (d *directory) token() (string, error) {
	token, err := local.ReadToken(d.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	if token != "" {
		return token, nil
	}
	token = auth.NewToken()
	return token, d.write(local.TokenPath(d.path), []byte(token+"\n"))
}

// write replaces a file durably, and whole or not at all.
func (d *directory) write(path string, text []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return d.sync()
}

func (d *directory) sync() error {
	dir, err := os.Open(d.path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
