package events

import (
	"context"

	"github.com/basalt-storage/basalt/controller/alert"
)

const MaxAuditText, WebhookAttempts, MaxWaitingEvents = maxAuditText, webhookAttempts, maxWaitingEvents

var CheckDestination = checkDestination

// Append is Record, without its time or its wait for the drives.
func (l *AuditLog) Append(e AuditEntry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.append(e)
}

func (s *StoredAudit) Len() int { return s.entries.Len() }

// Outbox is that of a webhook for critical alerts, which nothing else posts to.
func (hooks *Webhooks) Outbox(url, secret string) (queue func(...alert.Alert) (waiting int), drain func(context.Context)) {
	w := &webhook{webhookRecord: webhookRecord{URL: url, Secret: secret, MinSeverity: alert.Critical}}
	return func(alerts ...alert.Alert) int { w.queue(hooks, alerts); return len(w.waiting) }, func(ctx context.Context) { w.drain(ctx, hooks) }
}
