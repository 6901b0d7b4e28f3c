package controller

import (
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// An AuditEntry says who did what, or tried to. It must hold no secret.
type AuditEntry struct {
	At      time.Time `json:"at"`
	Actor   string    `json:"actor" doc:"Such as user alice, or token backup."`
	Address string    `json:"address,omitempty" doc:"Where the request came from."`
	Via     string    `json:"via" enum:"api,web,console"`
	Action  string    `json:"action" doc:"The id of a REST operation, such as create-volume."`
	Object  string    `json:"object,omitempty" doc:"The name of what was acted on."`
	Detail  string    `json:"detail,omitempty" doc:"What was asked for."`
	Error   string    `json:"error,omitempty" doc:"Why it was refused, if it was."`
}

const auditRecords Records[AuditEntry] = "audit"

// The auditLog is in memory first and on the drives as soon as they take it, because what is done
// to an array that is down or read-only is worth knowing too. Refusals and sign-ins are counted apart, so that
// someone who may change nothing cannot push out the record of changes.
type auditLog struct {
	saving sync.Mutex // held while the drives are written, and guards array
	array  *Array

	mu            sync.Mutex
	last          id
	entries       index[AuditEntry] // newest first
	done, refused []id              // oldest first
	unsaved       []id
	dropped       []id // from memory, and not yet from the drives
}

func (i id) newestFirst() string { return (1<<48 - 1 - i).key() }

// Audit records an entry, durably if the drives allow. It sets the time, and cuts long fields short.
func (c *Controller) Audit(e AuditEntry) {
	e.At = c.config.Now().UTC().Truncate(time.Second)
	for _, field := range []*string{&e.Actor, &e.Address, &e.Action, &e.Object} {
		*field = clip(*field, maxAuditName)
	}
	e.Detail, e.Error = clip(e.Detail, maxAuditText), clip(e.Error, maxAuditText)
	c.audit.mu.Lock()
	c.audit.append(e)
	c.audit.mu.Unlock()
	_ = c.audit.save() // the housekeeper tries again, and complains
}

// AuditLog lists the entries, newest first.
func (c *Controller) AuditLog(at Cursor) Page[AuditEntry] {
	c.audit.mu.Lock()
	defer c.audit.mu.Unlock()
	return pageOf(&c.audit.entries, at, itself)
}

// clip also takes out whatever could steer a terminal.
func clip(text string, limit int) string {
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit-len("...")], "") + "..."
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text)
}

func (l *auditLog) append(e AuditEntry) {
	l.unsaved = append(l.unsaved, l.last+1)
	l.file(l.last+1, e)
}

func (l *auditLog) file(number id, e AuditEntry) {
	l.last = number
	l.entries.Set(number.newestFirst(), e)
	kept, limit := &l.done, MaxAuditEntries
	if e.Error != "" || e.Action == "login" || e.Action == "logout" {
		kept, limit = &l.refused, MaxAuditRefusals
	}
	if *kept = append(*kept, number); len(*kept) <= limit {
		return
	}
	oldest := (*kept)[0]
	*kept = (*kept)[1:]
	l.entries.Delete(oldest.newestFirst())
	if at, unsaved := slices.BinarySearch(l.unsaved, oldest); unsaved {
		l.unsaved = slices.Delete(l.unsaved, at, at+1)
	} else {
		l.dropped = append(l.dropped, oldest)
	}
}

// attach puts an array's entries before those that were made while there was none.
func (l *auditLog) attach(a *Array, stored *index[AuditEntry]) {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	early := l.entries.Values()
	l.array, l.last, l.entries, l.done, l.refused, l.unsaved = a, 0, index[AuditEntry]{}, nil, nil, nil
	for key, e := range stored.Scan {
		l.file(parseID(key), e)
	}
	for _, e := range slices.Backward(early) {
		l.append(e)
	}
}

func loadAudit(a *Array) (*index[AuditEntry], error) {
	var stored index[AuditEntry]
	return &stored, auditRecords.Each(a, func(key string, e AuditEntry) error { stored.Set(key, e); return nil })
}

func (l *auditLog) save() error {
	l.saving.Lock()
	defer l.saving.Unlock()
	for l.array != nil {
		added, dropped := l.takeBatch()
		if len(added)+len(dropped) == 0 {
			break
		}
		err := l.array.update(func(t *engine.Txn) {
			for _, number := range dropped {
				auditRecords.delete(t, number.key())
			}
			for number, e := range added {
				auditRecords.put(t, number.key(), e)
			}
		})
		if err != nil {
			l.giveBack(added, dropped)
			return err
		}
	}
	return nil
}

func (l *auditLog) takeBatch() (added map[id]AuditEntry, dropped []id) {
	l.mu.Lock()
	defer l.mu.Unlock()
	added = map[id]AuditEntry{}
	for _, number := range l.unsaved[:min(len(l.unsaved), auditBatch)] {
		added[number], _ = l.entries.Get(number.newestFirst())
	}
	dropped = l.dropped[:min(len(l.dropped), auditBatch)]
	l.unsaved, l.dropped = l.unsaved[len(added):], l.dropped[len(dropped):]
	return added, dropped
}

func (l *auditLog) giveBack(added map[id]AuditEntry, dropped []id) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for number := range added {
		if _, kept := l.entries.Get(number.newestFirst()); kept {
			l.unsaved = append(l.unsaved, number)
		}
	}
	slices.Sort(l.unsaved)
	l.dropped = append(l.dropped, dropped...)
}
