package support

import (
	"io"
	"log/slog"
	"slices"
	"sync"
)

// logHalf is the least of the log that is remembered, and half the most.
const logHalf = 128 << 10

// A Log remembers the latest lines that were logged. Its zero value is empty.
type Log struct {
	mu           sync.Mutex
	older, newer []byte
}

// Tee returns a logger that writes both here and where the given one does.
func (l *Log) Tee(log *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(log.Handler(), slog.NewTextHandler(l, nil)))
}

// Write takes one line.
func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.newer) >= logHalf {
		l.older, l.newer = l.newer, l.older[:0]
	}
	l.newer = append(l.newer, line...)
	return len(line), nil
}

// Print writes the lines, oldest first.
func (l *Log) Print(w io.Writer) error {
	l.mu.Lock()
	text := slices.Concat(l.older, l.newer)
	l.mu.Unlock()
	_, err := w.Write(text)
	return err
}
