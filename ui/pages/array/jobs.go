package array

import (
	"cmp"

	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func PauseJobForm(v *site.Visit) (*form.Form, error) {
	return &form.Form{
		Title: "Pause the scrub", Lead: "It stays paused, even across a restart, until it is resumed. No other scrub starts meanwhile.",
		Submit: "Pause scrub", Back: "/drives", Done: "The scrub is paused.", Run: func() error { return form.Only(v.Controller.Jobs.Pause(v.Name())) },
	}, form.Only(v.Controller.Jobs.Get(v.Name()))
}

func ResumeJobForm(v *site.Visit) (*form.Form, error) {
	return &form.Form{
		Title: "Resume the scrub", Lead: "It goes on from where it was paused.",
		Submit: "Resume scrub", Back: "/drives", Done: "The scrub goes on.", Run: func() error { return form.Only(v.Controller.Jobs.Resume(v.Name())) },
	}, form.Only(v.Controller.Jobs.Get(v.Name()))
}

func CancelJobForm(v *site.Visit) (*form.Form, error) {
	j, err := v.Controller.Jobs.Get(v.Name())
	lead := "The space that it has freed stays free."
	switch j.Kind {
	case "scrub":
		lead = "Its repairs are kept. The next scrub starts from the beginning."
	case jobs.Encrypt:
		return nil, refusal.New(refusal.Conflict, "an encryption cannot be cancelled or undone")
	case jobs.Send:
		lead = "The snapshot does not appear on " + j.Remote + ", which drops what has arrived."
	case jobs.Fetch:
		lead = "No volume is made, and what has arrived is dropped."
	case jobs.VerifyBucket:
		lead = "The rest of the bucket is not checked."
	case "remove_drive":
		lead = cmp.Or(j.DriveSerial, j.Drive) + " stays in the array. No data is lost."
	}
	return form.Question("Cancel this job?", lead, "Cancel job", v.OwnPath("back", "/drives"), "The job is cancelled.",
		func() error { return form.Only(v.Controller.Jobs.Cancel(j.ID)) }), err
}
