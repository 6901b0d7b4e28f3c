package ui

import (
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/schedules"
)

func schedulesPage(v *visit) error {
	return v.show("schedules", "Snapshot schedules", listOf(v, paging.All(v.array.Schedules.List), func(s schedules.Schedule) string {
		return s.Name + " " + strings.Join(s.Volumes, " ")
	}))
}

func scheduleForm(v *visit, title string, s schedules.Schedule, save func(schedules.Spec) error) *form {
	var names []string
	for _, volume := range paging.All(v.array.Volumes.List) {
		names = append(names, volume.Name)
	}
	name := nameField(s.Name, "nightly")
	volumes := &field{Name: "volumes", Label: "Volumes", Kind: severalKind, Options: choices(names, s.Volumes...), Hint: "They are snapshotted at one instant."}
	every := &field{Name: "every", Label: "Every", Value: s.Every, Hint: "Such as 15m, 6 hours, 1d or 2w."}
	at := &field{Name: "at", Label: "Counted from", Value: s.At, Hint: "A time of day, in UTC. Weeks count from Monday."}
	keep := &field{Name: "keep", Label: "Snapshots to keep", Kind: numberKind, Value: strconv.Itoa(s.Keep), Hint: "The schedule deletes its older ones."}
	paused := checkField("paused", "Paused", "", s.Paused)
	return &form{
		Title: title, Submit: "Save schedule", Back: "/schedules", Fields: []*field{name, volumes, every, at, keep, paused}, done: "The schedule is saved.",
		run: func() error {
			return save(schedules.Spec{Name: name.Value, Volumes: volumes.chosen(), Every: every.Value, At: at.Value, Keep: keep.whole(), Paused: new(paused.on())})
		},
	}
}

func newScheduleForm(v *visit) (*form, error) {
	usual := schedules.Schedule{Volumes: []string{v.query("volume")}, Every: "1d", At: "00:00", Keep: 7}
	return scheduleForm(v, "New schedule", usual, func(spec schedules.Spec) error { return only(v.array.Schedules.Create(spec)) }), nil
}

func editScheduleForm(v *visit) (*form, error) {
	s, err := v.array.Schedules.Get(v.name())
	return scheduleForm(v, "Edit "+s.Name, s, func(spec schedules.Spec) error { return only(v.array.Schedules.Change(s.Name, spec)) }), err
}

func deleteScheduleForm(v *visit) (*form, error) {
	return question("Delete the schedule "+v.name()+"?", "The snapshots that it took stay until you delete them.", "Delete schedule", "/schedules",
		"The schedule is deleted.", func() error { return v.array.Schedules.Delete(v.name()) }), only(v.array.Schedules.Get(v.name()))
}
