package rig

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
)

func (r *Rig) OK(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

func (r *Rig) Must(_ any, err error) {
	r.T.Helper()
	r.OK(err)
}

// Refused wants a refusal with a cause, and some words in it.
func (r *Rig) Refused(err error, cause refusal.Cause, words string) {
	r.T.Helper()
	if refusal, ok := errors.AsType[*refusal.Error](err); !ok || refusal.Cause != cause || !strings.Contains(refusal.Message, words) {
		r.T.Fatalf("got %#v, want cause %d and the words %q", err, cause, words)
	}
}

func ErrOf(_ any, err error) error { return err }

func (r *Rig) Eventually(what string, done func() bool) {
	r.T.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.T.Fatalf("gave up waiting for %s: %+v", what, r.Status())
		}
	}
}

// Finish waits for a job, which must succeed.
func (r *Rig) Finish(job jobs.Job, err error) {
	r.T.Helper()
	r.OK(err)
	r.Eventually("a job", func() bool {
		job, err = r.Jobs.Get(job.ID)
		return err != nil || job.State != jobs.Running
	})
	if r.OK(err); job.State != jobs.Done {
		r.T.Fatalf("%+v", job)
	}
}

func (r *Rig) HasAlert(kind, severity string) bool {
	return slices.ContainsFunc(r.Alerts(paging.Cursor{}).Items, func(a alert.Alert) bool { return a.Kind == kind && a.Severity == severity })
}
