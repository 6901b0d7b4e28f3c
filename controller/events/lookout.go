package events

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A Member is a drive of the array.
type Member struct {
	ID, Title string
	Out       bool // it is missing, or has failed
}

// A Lookout makes events of the differences between one look at the array and the next. So the datapath
// need know of no history, and a change is noticed whatever brought it about. One goroutine uses it at a time.
type Lookout struct {
	History *History

	out map[string]bool // by members' ids; nil before the first look
	// exposed is set from when data is seen to lack parity until it has all of it again.
	exposed, rebuilding bool
	jobs                map[string]string // their states, by id
}

// SeeDrives notes drives that have returned, and rebuilds. A drive that is lost raises an alert instead.
func (l *Lookout) SeeDrives(state engine.State, members []Member) {
	out := map[string]bool{}
	for _, m := range members {
		switch {
		case m.Out:
			out[m.ID] = true
			l.exposed = l.exposed || l.out != nil && !l.out[m.ID] // a small rebuild may fall between two looks
		case l.out[m.ID]:
			l.History.Note(DriveReturned, m.ID, m.Title+" is back in the array")
		}
	}
	l.out = out
	if state == engine.Rebuilding && !l.rebuilding {
		l.rebuilding = true
		l.History.Note(RebuildStarted, "", "a rebuild started, to restore parity in the free space of the drives")
	}
	if state != engine.Healthy {
		l.exposed = true
		return
	}
	if l.rebuilding || l.exposed && len(out) > 0 {
		l.History.Note(RebuildFinished, "", "the rebuild is over, and all data has full parity")
	}
	l.exposed, l.rebuilding = false, false
}

// SeeJobs is given the running and the recent jobs.
func (l *Lookout) SeeJobs(all []jobs.Job) {
	states := map[string]string{}
	for _, j := range all {
		if states[j.ID] = j.State; l.jobs[j.ID] != j.State {
			kind, message := describeJob(j)
			l.History.Note(kind, strings.TrimSpace(j.Kind+" "+cmp.Or(j.DriveSerial, j.Drive)), message)
		}
	}
	l.jobs = states
}

func describeJob(j jobs.Job) (kind, message string) {
	drive := j.Drive
	if j.DriveSerial != "" {
		drive = j.DriveSerial + " (" + j.Drive + ")"
	}
	title, known := map[string]string{
		jobs.Collect: "a garbage collection", jobs.DeepCollect: "a deep garbage collection", jobs.Scrub: "a scrub",
		jobs.Send: "the sending of " + j.Snapshot + " to " + j.Remote, jobs.Fetch: "the fetching of " + j.Snapshot + " from " + j.Remote,
		jobs.TidyBucket: "the freeing of space in " + j.Remote, jobs.VerifyBucket: "the verification of " + j.Remote,
		jobs.Encrypt: "the encryption of the drives", jobs.RemoveDrive: "the removal of drive " + drive,
	}[j.Kind]
	if !known {
		title = "the job " + j.Kind
	}
	switch {
	case j.State == jobs.Running && j.Paused:
		return JobStarted, title + " is paused"
	case j.State == jobs.Running:
		return JobStarted, title + " is under way"
	case j.Cancelled:
		return JobFinished, title + " was cancelled"
	case j.State == jobs.Failed:
		return JobFailed, title + " failed: " + j.Error
	}
	message = fmt.Sprintf("%s finished after %v", title, max(0, j.FinishedAt.Sub(j.StartedAt)).Round(time.Second))
	if j.Scrub != nil {
		message += fmt.Sprintf(", with %d blocks verified and %d repaired", j.Scrub.Blocks, j.Scrub.Repaired)
	}
	return JobFinished, message
}
