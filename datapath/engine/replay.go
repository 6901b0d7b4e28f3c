package engine

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/journal"
)

// replay is the part of a journal whose engine records have yet to be applied.
//
// A journal may have been written with more memory than this start has. Its heap records are all
// applied at once, since they are small and say which space is taken. The engine's are applied
// as far as memory allows, and the rest in parts, each followed by a checkpoint.
type replay struct {
	*journal.Remains
	next journal.Position
	end  uint64
}

// split returns the two halves of a commit, less what the checkpoint holds.
func (e *Engine) split(sequence uint64, payload []byte) (heapRecords, records []byte, err error) {
	d := base.Decoder{Rest: payload}
	if heapRecords = d.Sized(4); sequence == e.saved.resume.Sequence {
		d.Bytes(e.saved.skip)
	}
	if d.Short {
		err = fmt.Errorf("%w: it is cut short", ErrDamaged)
	}
	return heapRecords, d.Rest, err
}

func (e *Engine) replayIsFull() bool {
	return e.backlog.Groups > e.groupsInMemory() || e.stagedBlocks.Load() > e.stagingLimit
}

func (r recovery) replay() error {
	defer r.heap.EndReplay()
	from, disowned := r.saved.resume, r.superblock.JournalEnd
	if r.superblock.JournalEnd = from.Sequence; r.superblock.Stopped {
		return nil
	}
	rest := &replay{Remains: journal.Search(r.shelf, from), next: from, end: from.Sequence}
	for sequence, payload := range rest.Commits(from.Sequence) {
		if sequence != rest.end || sequence >= disowned {
			break
		}
		heapRecords, records, err := r.split(sequence, payload)
		if rest.end++; err == nil {
			err = r.heap.Replay(heapRecords)
		}
		if err == nil && sequence == rest.next.Sequence && !r.replayIsFull() {
			err = r.apply(records)
			rest.next.Sequence++
		}
		if err != nil {
			return fmt.Errorf("commit %d of the journal: %w", sequence, err)
		}
	}
	if r.superblock.JournalEnd = rest.end; rest.next.Sequence < rest.end {
		r.unreplayed = rest
	}
	switch {
	case rest.Acknowledged() > rest.end:
		return r.concedeGap(rest)
	case rest.end == disowned: // an earlier recovery has seen to the tail
		return nil
	case rest.End() > rest.end+1:
		r.log.Warn("the journal ends with commits that were in flight together, and the first is not whole: "+
			"that is a power cut's doing, unless more drives than parity have damaged it", "dropped", rest.End()-rest.end)
	}
	return r.checkRings(rest.Remains)
}

func (r recovery) concedeGap(rest *replay) error {
	if r.way != nil {
		for sequence, payload := range rest.Commits(rest.end) {
			if _, records, err := r.split(sequence, payload); err == nil {
				r.way.undo(records)
			}
		}
	}
	return r.concede(fmt.Errorf("%w: commit %d of the journal is lost, and later ones exist", ErrDamaged, rest.end),
		"The last %d groups of writes before the array stopped, of which the first cannot be read. Hosts were told that they are safe. "+
			"Every volume goes back to the moment before them.", rest.End()-rest.end)
}

// checkRings objects if every shard of an acknowledged commit may be out of sight.
// It would pass for one that was never written, and the next checkpoint would make that so.
func (r recovery) checkRings(rings *journal.Remains) error {
	searched := r.whole() &^ rings.Unread()
	if rings.Unread() == 0 || (r.superblock.Current&^searched).Len() <= r.shelf.Parity {
		return nil
	}
	names := strings.Join(r.names(rings.Unread()), ", ")
	return r.concede(fmt.Errorf("the journal cannot all be read on %s, and may hold acknowledged writes: "+
		"bring a missing drive back, or put in a copy of what can be read", names),
		"The last writes before the array stopped, if they lay where the journal cannot be read on %s. There may be none.", names)
}

// replayRest applies what recovery has left, until that is done or enough says to stop.
func (e *Engine) replayRest(enough func() bool) error {
	rest := e.unreplayed
	if rest == nil {
		return nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for sequence, payload := range rest.Commits(rest.next.Sequence) {
		if sequence != rest.next.Sequence || sequence == rest.end {
			break
		}
		_, records, err := e.split(sequence, payload)
		if err == nil {
			err = e.apply(records)
		}
		if err != nil {
			return fmt.Errorf("commit %d of the journal: %w", sequence, err)
		}
		if rest.next.Sequence++; rest.next.Sequence < rest.end && enough() {
			return nil
		}
	}
	if rest.next.Sequence < rest.end {
		return fmt.Errorf("%w: commit %d of the journal", ErrDamaged, rest.next.Sequence)
	}
	e.unreplayed = nil
	return nil
}

// replayInParts requires e.checkpointing, and that the array can write.
func (e *Engine) replayInParts() error {
	for e.unreplayed != nil {
		// Each part leaves pages that only the next one makes garbage of. Room comes before memory.
		roomy := e.shelf.FreeBytes() > 0
		if roomy {
			e.open.Position = e.unreplayed.next
			if _, err := e.writeCheckpoint(); err != nil {
				return err
			}
		}
		if err := e.replayRest(func() bool { return roomy && e.replayIsFull() }); err != nil {
			return err
		}
	}
	return nil
}
