package notify

import "github.com/basalt-storage/basalt/controller/alert"

var WebhookAttempts, MaxWaitingEvents, MailBurst = webhookManners.attempts, webhookManners.maxWaiting, mailManners.burst

// Outbox is that of a webhook for critical alerts, which nothing else posts to.
func (d *Destinations) Outbox(url, secret string) (queue func(...alert.Alert) (waiting int), attempt func()) {
	o := d.Webhooks.newDestination(webhookRecord{header{MinSeverity: alert.Critical}, url, secret}).outbox
	return func(alerts ...alert.Alert) int { o.queueChanges(alerts); return len(o.waiting) }, func() { o.notBefore = 0; o.drain() }
}
