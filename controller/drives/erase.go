package drives

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	lineage "github.com/basalt-storage/basalt/datapath/history"
	"github.com/basalt-storage/basalt/datapath/label"
)

// An Erasure says what became of an array's drives.
type Erasure struct {
	Erased   []string `json:"erased_drives" nullable:"false" doc:"They are blank now."`
	Unerased []string `json:"unerased_drives" nullable:"false" doc:"They are missing, have failed, are copies or were never wholly encrypted. With one of them and a passphrase, the erased drives could still be read."`
}

func (e *Erasure) note(title string, erased bool) {
	if erased {
		e.Erased = append(e.Erased, title)
	} else {
		e.Unerased = append(e.Unerased, title)
	}
}

// Erase destroys an encrypted array, locked or not, by wiping its keys from its drives. The id is the
// owner's consent. If the array was up, the rack is outdated afterwards.
func (rack *Rack) Erase(id string) (Erasure, error) {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	others, err := rack.rescan()
	ms, unused := rack.members.Load(), others.where(func(d candidate) bool { return d.isMemberOf(id) }) // none that is defaced
	if err == nil {
		err = rack.checkErase(ms, id, unused)
	}
	if err == nil && rack.config.Forget != nil {
		err = rack.config.Forget()
	}
	if err != nil {
		return Erasure{}, err
	}
	rack.owner.Log.Warn("erasing the array", "array", id)
	done := Erasure{Erased: []string{}, Unerased: []string{}}
	if rack.config.Array, rack.keys, rack.tried = "", nil, ""; ms != nil {
		rack.eraseOpen(ms, unused, &done)
		rack.outdate()
		return done, nil
	}
	rack.eraseClosed(unused, &done)
	_, err = rack.rescan()
	return done, err
}

// eraseOpen leaves strays alone, since they may be another copy's only drives.
func (rack *Rack) eraseOpen(ms *Members, strays candidates, done *Erasure) {
	members := ms.List()
	unerased := ms.catalog.Engine.Erase()
	for _, m := range members {
		done.note(m.Title(), !slices.Contains(unerased, m.ID))
	}
	for _, d := range strays {
		done.note(rack.titleAt(d.path), false)
	}
}

func (rack *Rack) eraseClosed(found candidates, done *Erasure) {
	for _, d := range found {
		done.note(rack.titleAt(d.path), label.Wipe(d.drive) == nil)
	}
	for _, m := range found.latest().Members {
		if !slices.ContainsFunc(found, func(d candidate) bool { return d.Drive == m.ID }) {
			done.note(m.Name, false)
		}
	}
}

func (rack *Rack) checkErase(ms *Members, id string, unused candidates) error {
	var array string
	var guarded, encrypted bool
	if ms != nil {
		e := ms.catalog.Engine
		array, guarded = ms.catalog.ArrayID(), e.Guarded()
		encrypted = e.Keys() != nil && !slices.ContainsFunc(e.Drives(), func(d engine.DriveStatus) bool { return d.Plain && d.Serving() })
	} else {
		array, guarded = rack.outage.Load().Array, rack.guardsAny(unused)
		encrypted = len(unused) > 0 && !slices.ContainsFunc(unused, candidate.holdsPlain)
	}
	switch {
	case array == "":
		return rack.outage.Load().Refusal()
	case id != array:
		return refusal.BadField("id", "that is not the id of the array, so nothing was erased")
	case ms == nil && slices.ContainsFunc(unused, func(d candidate) bool { return lineage.Judge(unused.latest(), &d.Label) == lineage.Stranger }):
		return refusal.New(refusal.Conflict, "the drives are of copies of the array that have run apart: take away those that are not to be erased")
	case guarded:
		return refusal.New(refusal.Conflict, "the array has a purge delay; %s", liftAdvice)
	case !encrypted:
		return refusal.New(refusal.Conflict, "erasing destroys only keys, and the drives hold data that is not encrypted: encrypt the array first, and wait for that job")
	}
	return nil
}

func (all candidates) latest() *label.Superblock {
	return new(slices.MaxFunc(all, func(a, b candidate) int { return a.Compare(&b.Superblock) }).Superblock)
}

func (c candidate) holdsPlain() bool {
	m, _ := c.Member(c.Drive)
	return c.Encryption == nil || c.Encryption.Plain.Has(m.Slot)
}
