package update

import (
	"os"
	"path/filepath"
	"time"
)

// A waitLog adds up how long this boot's trial has waited for someone to unlock the array. The sum is kept
// in a file, or a controller that is restarted after a long wait would find the deadline past.
// If that is lost, the trial only ends sooner.
type waitLog struct {
	path  string
	total time.Duration
}

func readWaitLog(path string) waitLog {
	text, _ := os.ReadFile(path)
	total, _ := time.ParseDuration(string(text))
	return waitLog{path, total}
}

func (w *waitLog) add(waited time.Duration) {
	w.total += waited
	if w.path != "" && os.MkdirAll(filepath.Dir(w.path), 0o755) == nil {
		_ = os.WriteFile(w.path, []byte(w.total.String()), 0o600)
	}
}
