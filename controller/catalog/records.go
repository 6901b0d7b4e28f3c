package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// recordVersion rises only when an older release would misread a record. A new field needs no rise.
const recordVersion = 1

// Records are the catalog's objects of one kind, each under the key "kind/name" as
//
//	{"v": 1, "r": {...}}
//
// One key to an object keeps the cost of a change apart from the number of objects. Each
// package declares its own kinds.
type Records[T any] string

type envelope[T any] struct {
	Version int `json:"v"`
	Record  T   `json:"r"`
}

// Sole names the record of a kind that has just one.
const Sole = "array"

// ErrOrphan is a record that refers to one that is not there, which no transaction leaves behind.
var ErrOrphan = errors.New("it belongs to an object that does not exist")

// Save stores a record durably.
func (r Records[T]) Save(c *Catalog, name string, record T) error {
	return c.Update(func(t *engine.Txn) { r.Put(t, name, record) })
}

// Delete removes a record durably, if it is there.
func (r Records[T]) Delete(c *Catalog, name string) error {
	return c.Update(func(t *engine.Txn) { r.Remove(t, name) })
}

// A Scanner is a catalog, which need not be an open engine's.
type Scanner interface {
	Scan(prefix string) iter.Seq2[string, []byte]
}

// Each visits every record, and stops at an error. It refuses those of a later release by name.
func (r Records[T]) Each(from Scanner, visit func(name string, record T) error) error {
	for key, value := range from.Scan(r.key("")) {
		record, err := decodeRecord[T](value)
		if err == nil {
			err = visit(strings.TrimPrefix(key, r.key("")), record)
		}
		if err != nil {
			return fmt.Errorf("the catalog's record %s: %w", key, err)
		}
	}
	return nil
}

// Load reads the record of a kind that has just one. If there is none, into stays as it is.
func (r Records[T]) Load(from Scanner, into *T) error {
	return r.Each(from, func(_ string, record T) error { *into = record; return nil })
}

func decodeRecord[T any](value []byte) (T, error) {
	var e envelope[T]
	err := json.Unmarshal(value, &e) // reads the version even if the rest has another shape
	if e.Version > recordVersion {
		err = fmt.Errorf("it has version %d, and this release reads up to %d", e.Version, recordVersion)
	}
	return e.Record, err
}

// Put stores a record as part of a transaction.
func (r Records[T]) Put(t *engine.Txn, name string, record T) {
	value, err := json.Marshal(envelope[T]{recordVersion, record})
	if err != nil {
		panic(err) // records are plain data
	}
	t.Put(r.key(name), value)
}

// Remove deletes a record as part of a transaction.
func (r Records[T]) Remove(t *engine.Txn, name string) { t.Delete(r.key(name)) }

func (r Records[T]) key(name string) string { return string(r) + "/" + name }
