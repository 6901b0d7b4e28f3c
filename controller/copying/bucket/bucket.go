// Package bucket keeps snapshots in an object store. docs/internals/bucket.md describes the design.
//
// A snapshot is a layer: its difference from a parent, in packs that are written once. Each volume has a ledger of its
// layers, which is the only object that ever changes, and only on condition that nobody else has changed it. The
// bucket thus holds all the state, and any array that has the passphrase can go on from wherever another has stopped.
package bucket

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/controller/refusal"
)

var (
	ErrMissing = errors.New("it is missing")
	ErrFull    = errors.New("the store is full")
	// ErrRaced is for a conditional write whose object was not as expected.
	ErrRaced = errors.New("another writer has changed the bucket")
)

// A Version names the contents that an object has had. The store makes them up, but for these two.
type Version string

const Any, Absent Version = "", "*"

// Objects is a store. It is safe for concurrent use.
type Objects interface {
	// Get returns up to so many bytes from an offset, or ErrMissing.
	Get(ctx context.Context, name string, offset int64, limit int) ([]byte, Version, error)
	// Put is whole or nothing, and fails with ErrRaced unless the object has that version.
	Put(ctx context.Context, name string, content []byte, expected Version) error
	// Delete succeeds if there is no such object.
	Delete(ctx context.Context, name string) error
	// List returns in order some of the names with a prefix that come after one, and none once there are no more.
	List(ctx context.Context, prefix, after string) ([]string, error)
}

// Config is how one array uses a bucket.
type Config struct {
	Objects Objects
	Key     Key
	// PackSize is about the most that a pack has. A writer holds two.
	PackSize int
	// Array is this one's id. Now is its clock, and Delay its purge delay, for which a deleted snapshot is kept.
	Array string
	Now   func() clock.Reading
	Delay func() time.Duration
	// Sending reports whether one of its transfers has a snapshot.
	Sending func(catalog.UID) bool
}

// A Bucket serves one attempt at some work. What it does in the background ends with its context.
type Bucket struct {
	Config
	ctx context.Context

	mu      sync.Mutex
	writers map[catalog.UID]*writer
}

func New(ctx context.Context, config Config) *Bucket {
	return &Bucket{Config: config, ctx: ctx, writers: map[catalog.UID]*writer{}}
}

const (
	root    = "basalt/"
	ledgers = root + "volumes/"
	// spare ends the name of the second copy of an object without which many others are lost.
	spare = ".spare"
)

func packsOf(layer catalog.UID) string { return root + "layers/" + layer.String() + "/" }

func packName(layer catalog.UID, number int) string {
	return fmt.Sprintf("%s%08x", packsOf(layer), number)
}

// A DamageError names an object that cannot be used.
type DamageError struct {
	Object string
	Cause  error
}

func (d *DamageError) Error() string {
	return fmt.Sprintf("object %s cannot be used: %v", d.Object, d.Cause)
}

// Unwrap makes it something that needs a person.
func (d *DamageError) Unwrap() error { return refusal.New(refusal.Conflict, "%s", d.Error()) }

// blame leaves alone an error that is not the object's fault.
func blame(object string, err error) error {
	if errors.Is(err, ErrMissing) || errors.Is(err, pack.ErrDamaged) {
		return &DamageError{object, err}
	}
	return err
}

func isDamage(err error) bool {
	_, is := errors.AsType[*DamageError](err)
	return is
}

// each visits the names with a prefix.
func (b *Bucket) each(ctx context.Context, prefix string, visit func(name string) error) error {
	for after := ""; ; {
		names, err := b.Objects.List(ctx, prefix, after)
		if err != nil || len(names) == 0 {
			return err
		}
		for _, name := range names {
			if name <= after {
				return refusal.New(refusal.Conflict, "the store lists objects out of order")
			} else if err := visit(name); err != nil {
				return err
			}
			after = name
		}
	}
}
