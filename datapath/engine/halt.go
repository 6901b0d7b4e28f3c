package engine

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

var errHeld = fmt.Errorf("%w: its drives are being kept in the format of an earlier release", ErrReadOnly)

// Held reports whether Options.KeepFormat is keeping the array from writing.
func (e *Engine) Held() bool { return e.held.Load() }

// Raise ends what Options.KeepFormat began. The earlier release cannot open the drives afterwards.
func (e *Engine) Raise() {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.held.Swap(false) {
		if err := e.resume(); err != nil {
			e.log.Error("the array is read-only", "cause", err)
		}
	}
}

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
	e.enlist()
	if err := e.labels.Affirm(&e.superblock); err != nil {
		return err
	}
	e.published.Store(new(e.superblock))
	e.shelf.SetAccepting(^shelf.Set(e.draining.Load()), true)
	e.resize()
	if e.widenPlan(); e.superblock.CheckpointVersion == 1 {
		e.planForFormat1()
	}
	e.resize()
	if err := e.heap.Resume(); err != nil {
		return err
	}
	if err := e.replayInParts(); err != nil {
		return err
	}
	e.mu.Lock()
	e.open.Position = journal.Position{Nonce: newNonce()}
	e.mu.Unlock()
	_, err := e.writeCheckpoint()
	return err
}

func (e *Engine) enableWrites() error {
	if e.held.Load() {
		return errHeld
	} else if e.erased {
		return errErased
	}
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
