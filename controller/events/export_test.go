package events

const MaxAuditText, SettlingTime = maxAuditText, settlingTime

// Append is Record, without its time or its wait for the drives.
func (l *AuditLog) Append(e AuditEntry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.file(l.add(e), e)
}

func (s *Stored[T]) Len() int { return s.entries.Len() }
