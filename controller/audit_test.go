package controller

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTheAuditLogStartsBeforeTheArrayAndOutlivesACrash(t *testing.T) {
	r := newBlankRig(t, 4)
	r.Audit(AuditEntry{Action: "claim"})
	r.ok(r.Format(FormatSpec{}))
	r.Audit(AuditEntry{Action: "format", Detail: "\x1b[2J" + strings.Repeat("é", maxAuditText)})
	r.crash()
	r.Audit(AuditEntry{Action: "login"})
	log := All(r.AuditLog)
	if len(log) != 3 || log[0].Action != "login" || log[2].Action != "claim" || log[2].At.IsZero() {
		t.Fatal(log)
	}
	if detail := log[1].Detail; len(detail) > maxAuditText || !strings.HasPrefix(detail, "?[2Jé") || !strings.HasSuffix(detail, "é...") {
		t.Fatal(detail)
	}
}

func TestRefusalsCannotPushChangesOutOfTheAuditLog(t *testing.T) {
	const extra = 100
	r := newRig(t)
	for _, refusal := range []string{"", "refused"} {
		for n := range MaxAuditEntries + extra {
			r.audit.mu.Lock()
			r.audit.append(AuditEntry{Object: fmt.Sprint(n), Error: refusal})
			if r.audit.mu.Unlock(); n%1000 == 0 {
				r.ok(r.audit.save())
			}
		}
	}
	r.ok(r.audit.save())
	before := All(r.AuditLog)
	r.crash()
	stored, err := loadAudit(r.a())
	r.ok(err)
	log := All(r.AuditLog)
	if oldest := log[len(log)-1]; !slices.Equal(log, before) || stored.Len() != MaxAuditEntries+MaxAuditRefusals || oldest != (AuditEntry{Object: fmt.Sprint(extra)}) {
		t.Fatalf("%d entries, %d stored, back to %v", len(log), stored.Len(), oldest)
	}
}
