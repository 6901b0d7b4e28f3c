package events

import (
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The audit log keeps so many of the latest changes, and of refusals.
	MaxAuditEntries, MaxAuditRefusals = 4096, 512
	// The lengths to which its fields are cut.
	maxAuditName, maxAuditText = 2*catalog.MaxNameLength + 1, 200
	// auditBatch is how many entries go in one transaction.
	auditBatch = 32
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

const auditRecords catalog.Records[AuditEntry] = "audit"

// The AuditLog is in memory first and on the drives as soon as they take it, because what is done
// to an array that is down or read-only is worth knowing too. Refusals and sign-ins are counted apart, so that
// someone who may change nothing cannot push out the record of changes.
type AuditLog struct {
	time clock.Source

	saving  sync.Mutex // held while the drives are written, and guards catalog
	catalog *catalog.Catalog

	mu            sync.Mutex
	last          catalog.ID
	entries       paging.Index[AuditEntry] // newest first
	done, refused []catalog.ID             // oldest first
	unsaved       []catalog.ID
	dropped       []catalog.ID // from memory, and not yet from the drives
}

// NewAuditLog returns a log that is in memory alone until Attach.
func NewAuditLog(source clock.Source) *AuditLog { return &AuditLog{time: source} }

func newestFirst(number catalog.ID) string { return (1<<48 - 1 - number).Key() }

// Record adds an entry, durably if the drives allow. It sets the time, and cuts long fields short.
func (l *AuditLog) Record(e AuditEntry) {
	e.At = l.time.Stamp()
	for _, field := range []*string{&e.Actor, &e.Address, &e.Action, &e.Object} {
		*field = clip(*field, maxAuditName)
	}
	e.Detail, e.Error = clip(e.Detail, maxAuditText), clip(e.Error, maxAuditText)
	l.mu.Lock()
	l.append(e)
	l.mu.Unlock()
	_ = l.Save() // a chore tries again, and complains
}

// List lists the entries, newest first.
func (l *AuditLog) List(at paging.Cursor) paging.Page[AuditEntry] {
	l.mu.Lock()
	defer l.mu.Unlock()
	return paging.Of(&l.entries, at, paging.Itself)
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

func (l *AuditLog) append(e AuditEntry) {
	l.unsaved = append(l.unsaved, l.last+1)
	l.file(l.last+1, e)
}

func (l *AuditLog) file(number catalog.ID, e AuditEntry) {
	l.last = number
	l.entries.Set(newestFirst(number), e)
	kept, limit := &l.done, MaxAuditEntries
	if e.Error != "" || e.Action == "login" || e.Action == "logout" {
		kept, limit = &l.refused, MaxAuditRefusals
	}
	if *kept = append(*kept, number); len(*kept) <= limit {
		return
	}
	oldest := (*kept)[0]
	*kept = (*kept)[1:]
	l.entries.Delete(newestFirst(oldest))
	if at, unsaved := slices.BinarySearch(l.unsaved, oldest); unsaved {
		l.unsaved = slices.Delete(l.unsaved, at, at+1)
	} else {
		l.dropped = append(l.dropped, oldest)
	}
}

// A StoredAudit is the entries on an array's drives.
type StoredAudit struct {
	catalog *catalog.Catalog
	entries paging.Index[AuditEntry]
}

// LoadAudit is apart from Attach, since the array may yet fail to come up.
func LoadAudit(cat *catalog.Catalog) (*StoredAudit, error) {
	stored := &StoredAudit{catalog: cat}
	return stored, auditRecords.Each(cat, func(key string, e AuditEntry) error { stored.entries.Set(key, e); return nil })
}

// Attach puts an array's entries before those that were made while there was none.
func (l *AuditLog) Attach(stored *StoredAudit) {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	early := l.entries.Values()
	l.catalog, l.last, l.entries, l.done, l.refused, l.unsaved = stored.catalog, 0, paging.Index[AuditEntry]{}, nil, nil, nil
	for key, e := range stored.entries.Scan {
		l.file(catalog.ParseID(key), e)
	}
	for _, e := range slices.Backward(early) {
		l.append(e)
	}
}

// Save writes the entries that are not on the drives yet.
func (l *AuditLog) Save() error {
	l.saving.Lock()
	defer l.saving.Unlock()
	for l.catalog != nil {
		added, dropped := l.takeBatch()
		if len(added)+len(dropped) == 0 {
			break
		}
		err := l.catalog.Update(func(t *engine.Txn) {
			for _, number := range dropped {
				auditRecords.Remove(t, number.Key())
			}
			for number, e := range added {
				auditRecords.Put(t, number.Key(), e)
			}
		})
		if err != nil {
			l.giveBack(added, dropped)
			return err
		}
	}
	return nil
}

func (l *AuditLog) takeBatch() (added map[catalog.ID]AuditEntry, dropped []catalog.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	added = map[catalog.ID]AuditEntry{}
	for _, number := range l.unsaved[:min(len(l.unsaved), auditBatch)] {
		added[number], _ = l.entries.Get(newestFirst(number))
	}
	dropped = l.dropped[:min(len(l.dropped), auditBatch)]
	l.unsaved, l.dropped = l.unsaved[len(added):], l.dropped[len(dropped):]
	return added, dropped
}

func (l *AuditLog) giveBack(added map[catalog.ID]AuditEntry, dropped []catalog.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for number := range added {
		if _, kept := l.entries.Get(newestFirst(number)); kept {
			l.unsaved = append(l.unsaved, number)
		}
	}
	slices.Sort(l.unsaved)
	l.dropped = append(l.dropped, dropped...)
}
