package drives

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

const RetryInterval, AskInterval, NameplatesRecord = retryInterval, askInterval, nameplatesRecord

// Holds reports whether a drive is open.
func (rack *Rack) Holds(d drive.Drive) bool {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	return slices.Contains(rack.open.held, d)
}

// Ask has some drives report on themselves, and forgets the others' reports.
func (rack *Rack) Ask(describe func(string) SelfReport, paths ...string) {
	rack.reports.refresh(paths, time.Now(), describe)
}
