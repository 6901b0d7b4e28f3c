package events

import (
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/shell"
)

const (
	// The audit log keeps so many of the latest changes, and of refusals.
	MaxAuditEntries, MaxAuditRefusals = 4096, 512
	// The lengths to which its fields are cut.
	maxAuditName, maxAuditText = 2*catalog.MaxNameLength + 1, 200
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

// The AuditLog counts refusals and sign-ins apart, so that someone who may change nothing cannot push out the record of changes.
type AuditLog struct {
	ledger[AuditEntry]
	time    clock.Source
	forward func(AuditEntry)

	done, refused []catalog.ID // oldest first
}

// NewAuditLog returns a log that is in memory alone until Attach. Forward is given each new entry, and must not wait.
func NewAuditLog(source clock.Source, forward func(AuditEntry)) *AuditLog {
	return &AuditLog{ledger: ledger[AuditEntry]{records: auditRecords}, time: source, forward: forward}
}

// Record adds an entry, durably if the drives allow. It sets the time, and cuts long fields short.
func (l *AuditLog) Record(e AuditEntry) {
	e.At = l.time.Stamp()
	for _, field := range []*string{&e.Actor, &e.Address, &e.Action, &e.Object} {
		*field = shell.Clip(*field, maxAuditName)
	}
	e.Detail, e.Error = shell.Clip(e.Detail, maxAuditText), shell.Clip(e.Error, maxAuditText)
	l.mu.Lock()
	l.file(l.add(e), e)
	l.mu.Unlock()
	l.forward(e)
	_ = l.Save() // a chore tries again, and complains
}

// List lists the entries, newest first.
func (l *AuditLog) List(at paging.Cursor) paging.Page[AuditEntry] {
	l.mu.Lock()
	defer l.mu.Unlock()
	return paging.Of(&l.entries, at, paging.Itself)
}

func (l *AuditLog) file(number catalog.ID, e AuditEntry) {
	kept, limit := &l.done, MaxAuditEntries
	if e.Error != "" || e.Action == "login" || e.Action == "logout" {
		kept, limit = &l.refused, MaxAuditRefusals
	}
	if *kept = append(*kept, number); len(*kept) > limit {
		l.remove((*kept)[0])
		*kept = (*kept)[1:]
	}
}

// LoadAudit reads the entries on an array's drives.
func LoadAudit(cat *catalog.Catalog) (*Stored[AuditEntry], error) { return load(cat, auditRecords) }

// Attach puts an array's entries before those that were made while there was none, and returns the latter.
func (l *AuditLog) Attach(stored *Stored[AuditEntry]) (early []AuditEntry) {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.done, l.refused = nil, nil
	early = l.attach(stored, l.file)
	for _, e := range early {
		l.file(l.add(e), e)
	}
	return early
}
