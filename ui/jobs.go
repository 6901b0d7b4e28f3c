package ui

func pauseJobForm(v *visit) (*form, error) {
	return &form{
		Title: "Pause the scrub", Lead: "It stays paused, even across a restart, until it is resumed. No other scrub starts meanwhile.",
		Submit: "Pause scrub", Back: "/drives", done: "The scrub is paused.", run: func() error { return only(v.Controller.Jobs.Pause(v.name())) },
	}, only(v.Controller.Jobs.Get(v.name()))
}

func resumeJobForm(v *visit) (*form, error) {
	return &form{
		Title: "Resume the scrub", Lead: "It goes on from where it was paused.",
		Submit: "Resume scrub", Back: "/drives", done: "The scrub goes on.", run: func() error { return only(v.Controller.Jobs.Resume(v.name())) },
	}, only(v.Controller.Jobs.Get(v.name()))
}

func cancelJobForm(v *visit) (*form, error) {
	j, err := v.Controller.Jobs.Get(v.name())
	lead := "The space that it has freed stays free."
	switch j.Kind {
	case "scrub":
		lead = "Its repairs are kept. The next scrub starts from the beginning."
	case "remove_drive":
		lead = j.Drive + " stays in the array. No data is lost."
	}
	return question("Cancel this job?", lead, "Cancel job", "/drives", "The job is cancelled.",
		func() error { return only(v.Controller.Jobs.Cancel(j.ID)) }), err
}
