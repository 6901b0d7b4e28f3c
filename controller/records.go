package controller

import (
	"encoding/json"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// recordVersion rises only when an older release would misread a record. A new field needs no rise.
const recordVersion = 1

// Records are the catalog's objects of one kind, each under the key "kind/name" as
//
//	{"v": 1, "r": {...}}
//
// One key to an object keeps the cost of a change apart from the number of objects. Other
// packages declare their own kinds, for what must travel with the drives.
type Records[T any] string

type envelope[T any] struct {
	Version int `json:"v"`
	Record  T   `json:"r"`
}

// Save stores a record durably.
func (r Records[T]) Save(a *Array, name string, record T) error {
	return a.update(func(t *engine.Txn) { r.put(t, name, record) })
}

// Delete removes a record durably, if it is there.
func (r Records[T]) Delete(a *Array, name string) error {
	return a.update(func(t *engine.Txn) { r.delete(t, name) })
}

// Each visits every record, and stops at an error. It refuses those of a later release by name.
func (r Records[T]) Each(a *Array, visit func(name string, record T) error) error {
	return r.eachIn(a.engine, visit)
}

// A scanner is a catalog, which need not be an open engine's.
type scanner interface {
	Scan(prefix string) iter.Seq2[string, []byte]
}

func (r Records[T]) eachIn(catalog scanner, visit func(name string, record T) error) error {
	for key, value := range catalog.Scan(r.key("")) {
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

func decodeRecord[T any](value []byte) (T, error) {
	var e envelope[T]
	err := json.Unmarshal(value, &e) // reads the version even if the rest has another shape
	if e.Version > recordVersion {
		err = fmt.Errorf("it has version %d, and this release reads up to %d", e.Version, recordVersion)
	}
	return e.Record, err
}

func (r Records[T]) put(t *engine.Txn, name string, record T) {
	value, err := json.Marshal(envelope[T]{recordVersion, record})
	if err != nil {
		panic(err) // records are plain data
	}
	t.Put(r.key(name), value)
}

func (r Records[T]) delete(t *engine.Txn, name string) { t.Delete(r.key(name)) }

func (r Records[T]) key(name string) string { return string(r) + "/" + name }

// An id numbers an object for life, whatever it is renamed to. Ids are never reused.
type id uint64

// key sorts as the numbers do.
func (i id) key() string { return fmt.Sprintf("%012x", uint64(i)) }

func parseID(key string) id {
	number, _ := strconv.ParseUint(key, 16, 64) // we wrote it
	return id(number)
}

const (
	lastIDRecord Records[id] = "sequence"
	// soleRecord names the record of a kind that has just one.
	soleRecord = "array"
)

// newID takes the next id, for the change in hand to record. One that fails leaves a gap.
func (a *Array) newID() id {
	a.lastID++
	return a.lastID
}

func (a *Array) recordedLastID() (last id, err error) {
	err = lastIDRecord.Each(a, func(_ string, recorded id) error { last = recorded; return nil })
	return last, err
}
