package engine

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// halt stops all changes, and returns the error that they get. Reads go on:
// memory still holds whatever the drives did not take.
func (e *Engine) halt(cause error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !errors.Is(cause, ErrClosed) {
		if e.halted != nil {
			return e.halted
		}
		e.log.Error("no more writes are accepted", "cause", cause)
	}
	e.setHalted(cause)
	e.open.complete(e.halted)
	e.open, e.taken = e.newCommit(e.open.Position, nil), nil
	e.progress.Broadcast()
	return e.halted
}

// setHalted requires e.mu.
func (e *Engine) setHalted(cause error) {
	if stop := e.shelf.Stopped(); stop != nil && cause != nil && !errors.Is(cause, ErrClosed) {
		cause = stop // whatever failed, this is why
	}
	e.halted, e.haltedByDamage = cause, errors.Is(cause, ErrDamaged)
	if cause != nil && !errors.Is(cause, ErrClosed) && !errors.Is(cause, ErrReadOnly) {
		// Not wrapped: whatever the cause, what hosts must know is that we are read-only.
		e.halted = fmt.Errorf("%w: %s", ErrReadOnly, cause.Error())
	}
	e.isHalted.Store(cause != nil)
}

func (e *Engine) haltedError() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.halted == nil { // resumed just now
		return ErrReadOnly
	}
	return e.halted
}

// resume makes a halted array writable: after recovery, or when drives have
// come back. It requires e.checkpointing.
func (e *Engine) resume() error {
	err := e.secure()
	e.mu.Lock()
	defer e.mu.Unlock()
	if !errors.Is(e.halted, ErrClosed) {
		e.setHalted(err)
		e.collector.NoteChange()
	}
	return e.halted
}

// secure gives full parity to what only memory holds, before anything builds
// on it, and starts the journal afresh.
func (e *Engine) secure() error {
	if err := e.enableWrites(); err != nil {
		return err
	}
	affirmed := e.superblock
	affirmed.Members = e.identities()
	if err := e.labels.Affirm(&affirmed); err != nil {
		return err
	}
	e.superblock = affirmed
	e.shelf.SetAccepting(^shelf.Set(e.draining.Load()), true)
	e.resize()
	if err := e.heap.Resume(); err != nil {
		return err
	}
	e.mu.Lock()
	e.open.Position = journal.Position{Nonce: newNonce()}
	e.mu.Unlock()
	_, err := e.writeCheckpoint()
	return err
}

func (e *Engine) enableWrites() error {
	working := 0
	for _, m := range e.shelf.Members() {
		if m.Present && m.Failure == nil {
			working++
		}
	}
	if working <= e.shelf.Parity || !e.readable() {
		return fmt.Errorf("%w: %d drives work, and parity %d needs %d", ErrReadOnly, working, e.shelf.Parity, e.shelf.Parity+1)
	}
	e.shelf.EnableWrites()
	return e.shelf.Stopped()
}

// resumeIfPossible tries again after a halt whose cause may have passed, such
// as a shortage of room. Damage seldom passes, and each attempt leaves pages
// that nothing can collect yet, so it gets ever fewer.
func (e *Engine) resumeIfPossible() {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if !e.isHalted.Load() || errors.Is(e.haltedError(), ErrClosed) {
		e.retries = 0
		return
	}
	if e.retries++; e.stoppedByDamage() && bits.OnesCount(e.retries) > 1 {
		return
	}
	if e.resume() == nil {
		e.log.Info("writes are accepted again")
	}
}

func (e *Engine) stoppedByDamage() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.haltedByDamage
}

// rescue applies a transaction to an array that cannot take a checkpoint
// because a map's page is lost: deleting that map is the way out. Nothing is
// given up unasked, since a drive that returns may bring the page back.
func (e *Engine) rescue(t *Txn) (applied bool, err error) {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	e.mu.Lock()
	if applied = e.haltedByDamage; applied {
		if err = t.validate(); err == nil {
			err = e.apply(t.records)
		}
	}
	e.mu.Unlock()
	if applied && err == nil {
		err = e.resume()
	}
	return applied, err
}
