package ui

import (
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller"
)

func schedulesPage(v *visit) error {
	return v.show("schedules", "Snapshot schedules", listOf(v, controller.All(v.array.Schedules), func(s controller.Schedule) string {
		return s.Name + " " + strings.Join(s.Volumes, " ")
	}))
}

func scheduleForm(v *visit, title string, s controller.Schedule, save func(controller.ScheduleSpec) error) *form {
	var names []string
	for _, volume := range controller.All(v.array.Volumes) {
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
			return save(controller.ScheduleSpec{Name: name.Value, Volumes: volumes.chosen(), Every: every.Value, At: at.Value, Keep: keep.whole(), Paused: new(paused.on())})
		},
	}
}

func newScheduleForm(v *visit) (*form, error) {
	usual := controller.Schedule{Volumes: []string{v.query("volume")}, Every: "1d", At: "00:00", Keep: 7}
	return scheduleForm(v, "New schedule", usual, func(spec controller.ScheduleSpec) error { return only(v.array.CreateSchedule(spec)) }), nil
}

func editScheduleForm(v *visit) (*form, error) {
	s, err := v.array.Schedule(v.name())
	return scheduleForm(v, "Edit "+s.Name, s, func(spec controller.ScheduleSpec) error { return only(v.array.ChangeSchedule(s.Name, spec)) }), err
}

func deleteScheduleForm(v *visit) (*form, error) {
	return question("Delete the schedule "+v.name()+"?", "The snapshots that it took stay until you delete them.", "Delete schedule", "/schedules",
		"The schedule is deleted.", func() error { return v.array.DeleteSchedule(v.name()) }), only(v.array.Schedule(v.name()))
}
