package engine

import (
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
)

// Txn gathers changes to the catalog and to the set of maps.
type Txn struct {
	engine  *Engine
	records base.Encoder
	err     error

	needed           []MapID        // maps that must exist beforehand
	exists           map[MapID]bool // maps that the transaction made or deleted
	sizes            map[string]int // of the entries that it leaves
	creates, deletes bool
}

// Update applies what fn gathers at one instant, and returns when that is
// durable. If it is refused, nothing is applied. If the drives fail under it,
// it stays applied and becomes durable should they return. A full array refuses
// new maps, unless the transaction also deletes one.
func (e *Engine) Update(fn func(*Txn) error) error {
	t := &Txn{engine: e, exists: map[MapID]bool{}, sizes: map[string]int{}}
	if err := errors.Join(fn(t), t.err); err != nil || len(t.records) == 0 {
		return err
	}
	if t.creates && !t.deletes {
		if err := e.admit(BlockSize); err != nil {
			return err
		}
		defer e.collector.Redeem(BlockSize)
	}
	c, err := e.record(func() error {
		if err := t.validate(); err != nil {
			return err
		}
		e.awaitOverlays()
		if e.open.records.Bytes(t.records); t.creates {
			e.backlog.layers++
		}
		return e.apply(t.records)
	})
	if err != nil {
		return err
	}
	return finish(c, true)
}

func (t *Txn) validate() error {
	e := t.engine
	if len(t.records) > e.limits.records {
		return fmt.Errorf("a change of %d bytes exceeds the limit of %d", len(t.records), e.limits.records)
	}
	for _, id := range t.needed {
		if e.maps[id] == nil {
			return fmt.Errorf("%w: %d", ErrNoSuchMap, id)
		}
	}
	growth := 0
	for key, size := range t.sizes {
		growth += size - e.catalog.sizeOf(key)
	}
	if growth > 0 && e.catalog.size+growth > MaxCatalogSize {
		return fmt.Errorf("%w: the catalog is at its limit of %d bytes", ErrFull, MaxCatalogSize)
	}
	return nil
}

// Put sets a key.
func (t *Txn) Put(key string, value []byte) {
	if len(key) > MaxKeySize || len(value) > MaxValueSize {
		t.err = fmt.Errorf("a key of %d bytes or a value of %d exceeds the limits of %d and %d", len(key), len(value), MaxKeySize, MaxValueSize)
	}
	t.sizes[key] = len(key) + len(value) + entryOverhead
	t.records.Uint(1, recordPut)
	t.records.Sized(2, []byte(key))
	t.records.Sized(4, value)
}

// Delete removes a key, if it exists.
func (t *Txn) Delete(key string) {
	if len(key) <= MaxKeySize {
		t.sizes[key] = 0
		t.records.Uint(1, recordDelete)
		t.records.Sized(2, []byte(key))
	}
}

func (t *Txn) need(id MapID) {
	if exists, known := t.exists[id]; !known {
		t.needed = append(t.needed, id)
	} else if !exists {
		t.err = fmt.Errorf("%w: %d", ErrNoSuchMap, id)
	}
}

func (t *Txn) create(source MapID, owner Owner, snapshot uint64) MapID {
	id := MapID(t.engine.lastMap.Add(1))
	t.exists[id], t.creates = true, true
	t.records.Uint(1, recordCreateMap)
	t.records.Uint(8, uint64(id))
	t.records.Uint(8, uint64(source))
	t.records.Uint(8, uint64(owner))
	t.records.Uint(1, snapshot)
	return id
}

// CreateMap makes an empty map.
func (t *Txn) CreateMap(owner Owner) MapID { return t.create(0, owner, 0) }

// CloneMap makes a writable map with the content of another, in constant time.
func (t *Txn) CloneMap(source MapID, owner Owner) MapID {
	t.need(source)
	return t.create(source, owner, 0)
}

// SnapshotMap makes a read-only map with the content and the owner of another, in constant time.
func (t *Txn) SnapshotMap(source MapID) MapID {
	t.need(source)
	return t.create(source, 0, 1)
}

// DeleteMap removes a map, in constant time. Its clones and snapshots are unaffected.
func (t *Txn) DeleteMap(id MapID) {
	t.need(id)
	t.exists[id], t.deletes = false, true
	t.records.Uint(1, recordDeleteMap)
	t.records.Uint(8, uint64(id))
}
