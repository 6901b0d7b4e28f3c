package storage

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func SchedulesPage(v *site.Visit) error {
	return v.Show("schedules", "Snapshot schedules", site.ListOf(v, paging.All(v.Array.Schedules.List), func(s schedules.Schedule) string {
		return s.Name + " " + strings.Join(s.Volumes, " ")
	}))
}

func scheduleForm(v *site.Visit, title string, s schedules.Schedule, save func(schedules.Spec) error) *form.Form {
	var names []string
	for _, volume := range paging.All(v.Array.Volumes.List) {
		names = append(names, volume.Name)
	}
	name := form.NameField(s.Name, "nightly")
	volumes := &form.Field{Name: "volumes", Label: "Volumes", Kind: form.SeveralKind, Options: form.Choices(names, s.Volumes...), Hint: "They are snapshotted at one instant."}
	every := &form.Field{Name: "every", Label: "Every", Value: s.Every, Hint: "Such as 15m, 6 hours, 1d or 2w."}
	at := &form.Field{Name: "at", Label: "Counted from", Value: s.At, Hint: "A time of day, in UTC. Weeks count from Monday."}
	keep := &form.Field{Name: "keep", Label: "Snapshots to keep", Kind: form.NumberKind, Value: strconv.Itoa(s.Keep), Hint: "The schedule deletes its older ones."}
	paused := form.CheckField("paused", "Paused", "", s.Paused)
	sending, direct := askForRemote(v, s)
	return &form.Form{
		Title: title, Submit: "Save schedule", Back: "/schedules", Done: "The schedule is saved.",
		Fields: append([]*form.Field{name, volumes, every, at, keep, paused}, sending...),
		Run: func() error {
			spec := schedules.Spec{Name: name.Value, Volumes: volumes.Chosen(), Every: every.Value, At: at.Value, Keep: keep.Whole(), Paused: new(paused.On())}
			direct(&spec)
			return save(spec)
		},
	}
}

// askForRemote returns the fields that say where a schedule sends, if there are remotes, and the way to read them.
// A form that was opened without them changes neither.
func askForRemote(v *site.Visit, s schedules.Schedule) (fields []*form.Field, direct func(*schedules.Spec)) {
	const nowhere = "+none" // which no remote can be named
	remote := &form.Field{
		Name: "remote", Label: "Send them to", Kind: form.SelectKind, Optional: true, Heading: "Copies", Value: cmp.Or(s.Remote, nowhere),
		Options: []form.Option{{Value: nowhere, Label: "No remote"}},
	}
	keep := &form.Field{Name: "keep_remote", Label: "Snapshots to keep there", Kind: form.NumberKind, Optional: true, Example: "As many as here", Hint: "The older ones there are deleted at the next send."}
	if s.KeepRemote > 0 {
		keep.Value, keep.Example = strconv.Itoa(s.KeepRemote), "Unchanged"
	}
	for _, r := range paging.All(v.Array.Remotes.List) {
		remote.Options = append(remote.Options, form.Option{Value: r.Name, Label: r.Name})
	}
	if len(remote.Options) == 1 {
		return nil, func(*schedules.Spec) {}
	}
	return []*form.Field{remote, keep}, func(spec *schedules.Spec) {
		if remote.Value == nowhere {
			spec.Remote = new("")
			return
		}
		if remote.On() {
			spec.Remote = &remote.Value
		}
		if keep.On() {
			spec.KeepRemote = keep.Whole()
		}
	}
}

func NewScheduleForm(v *site.Visit) (*form.Form, error) {
	usual := schedules.Schedule{Volumes: []string{v.Query("volume")}, Every: "1d", At: "00:00", Keep: 7}
	return scheduleForm(v, "New schedule", usual, func(spec schedules.Spec) error { return form.Only(v.Array.Schedules.Create(spec)) }), nil
}

func EditScheduleForm(v *site.Visit) (*form.Form, error) {
	s, err := v.Array.Schedules.Get(v.Name())
	return scheduleForm(v, "Edit "+s.Name, s, func(spec schedules.Spec) error { return form.Only(v.Array.Schedules.Change(s.Name, spec)) }), err
}

func DeleteScheduleForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the schedule "+v.Name()+"?", "The snapshots that it took stay until you delete them.", "Delete schedule", "/schedules",
		"The schedule is deleted.", func() error { return v.Array.Schedules.Delete(v.Name()) }), form.Only(v.Array.Schedules.Get(v.Name()))
}
