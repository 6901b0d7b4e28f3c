package events_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestTheAuditLogStartsBeforeTheArrayAndOutlivesACrash(t *testing.T) {
	r := rig.NewBlank(t, 4)
	r.Audit.Record(events.AuditEntry{Action: "claim"})
	r.OK(r.Drives.Format(drives.FormatSpec{}))
	r.Audit.Record(events.AuditEntry{Action: "format", Detail: "\x1b[2J" + strings.Repeat("é", events.MaxAuditText)})
	r.Crash()
	r.Audit.Record(events.AuditEntry{Action: "login"})
	log := paging.All(r.Audit.List)
	if len(log) != 3 || log[0].Action != "login" || log[2].Action != "claim" || log[2].At.IsZero() {
		t.Fatal(log)
	}
	if detail := log[1].Detail; len(detail) > events.MaxAuditText || !strings.HasPrefix(detail, "?[2Jé") || !strings.HasSuffix(detail, "é...") {
		t.Fatal(detail)
	}
}

func TestRefusalsCannotPushChangesOutOfTheAuditLog(t *testing.T) {
	const extra = 100
	r := rig.New(t)
	for _, refusal := range []string{"", "refused"} {
		for n := range events.MaxAuditEntries + extra {
			r.Audit.Append(events.AuditEntry{Object: fmt.Sprint(n), Error: refusal})
			if n%1000 == 0 {
				r.OK(r.Audit.Save())
			}
		}
	}
	r.OK(r.Audit.Save())
	before := paging.All(r.Audit.List)
	r.Crash()
	stored, err := events.LoadAudit(r.Rooms().Catalog)
	r.OK(err)
	log := paging.All(r.Audit.List)
	if oldest := log[len(log)-1]; !slices.Equal(log, before) || stored.Len() != events.MaxAuditEntries+events.MaxAuditRefusals || oldest != (events.AuditEntry{Object: fmt.Sprint(extra)}) {
		t.Fatalf("%d entries, %d stored, back to %v", len(log), stored.Len(), oldest)
	}
}
