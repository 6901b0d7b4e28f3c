package storage

import (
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
	return &form.Form{
		Title: title, Submit: "Save schedule", Back: "/schedules", Fields: []*form.Field{name, volumes, every, at, keep, paused}, Done: "The schedule is saved.",
		Run: func() error {
			return save(schedules.Spec{Name: name.Value, Volumes: volumes.Chosen(), Every: every.Value, At: at.Value, Keep: keep.Whole(), Paused: new(paused.On())})
		},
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
