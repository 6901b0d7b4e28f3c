package network

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"

	"github.com/basalt-storage/basalt/controller/machine"
)

// A replica is one place where the record is kept, and what is known to be there.
type replica struct {
	place string
	store machine.Store // nil if the machine has no such place
	holds record
	// unread is why what is there was skipped. It may be the latest record of all, so only the
	// administrator's next confirmation overwrites it.
	unread  error
	unsaved error
}

func readReplica(place string, store machine.Store) replica {
	r := replica{place: place, store: store}
	if store == nil {
		return r
	}
	stored, err := store.Load()
	if err == nil {
		r.holds, err = decodeRecord(stored)
	}
	r.unread = err
	return r
}

func (r *replica) has(latest record) bool { return reflect.DeepEqual(r.holds, latest) }

func (r *replica) update(latest record) {
	if r.store == nil || r.unread != nil || r.has(latest) {
		return
	}
	stored, err := latest.encode()
	if err == nil {
		err = r.store.Save(stored)
	}
	if r.unsaved = err; err == nil {
		r.holds = latest
	}
}

func (r *replica) problem() string {
	switch {
	case r.unread != nil:
		return fmt.Sprintf("the network settings %s were skipped: %v", r.place, r.unread)
	case r.unsaved != nil:
		return fmt.Sprintf("the network settings cannot be stored %s: %v", r.place, r.unsaved)
	}
	return ""
}

// A file is a Store on a filesystem in memory, where there is nothing to flush.
type file string

func (f file) Load() ([]byte, error) {
	content, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return content, err
}

func (f file) Save(content []byte) error {
	if err := os.MkdirAll(filepath.Dir(string(f)), 0o755); err != nil {
		return err
	}
	draft := string(f) + "~"
	if err := os.WriteFile(draft, content, 0o644); err != nil {
		return err
	}
	return os.Rename(draft, string(f))
}
