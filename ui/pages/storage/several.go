package storage

import (
	"errors"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// These are the actions on several rows of a list.

func DeleteVolumesForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Delete", Noun: "volume", List: "/volumes", Each: form.ByPath(v, "name", DeleteVolumeForm)}.Form(v)
}

func DeleteSnapshotsForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Delete", Noun: "snapshot", List: "/snapshots", Each: form.ByPath(v, "name", DeleteSnapshotForm)}.Form(v)
}

func UndeleteVolumesForm(v *site.Visit) (*form.Form, error) {
	return form.Several{
		Verb: "Undelete", Noun: "volume", List: "/deleted", Lead: "Each comes back under its old name, with its snapshots.", Each: form.ByPath(v, "wwn", UndeleteForm),
	}.Form(v)
}

func PurgeVolumesForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Purge", Noun: "volume", List: "/deleted", Each: form.ByPath(v, "wwn", PurgeForm)}.Form(v)
}

func DeleteHostsForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Delete", Noun: "host", List: "/hosts", Each: form.ByPath(v, "name", DeleteHostForm)}.Form(v)
}

func DeleteGroupsForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Delete", Noun: "group", List: "/groups", Each: form.ByPath(v, "name", DeleteGroupForm)}.Form(v)
}

func DeleteSchedulesForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Delete", Noun: "schedule", List: "/schedules", Each: form.ByPath(v, "name", DeleteScheduleForm)}.Form(v)
}

func PauseSchedulesForm(v *site.Visit) (*form.Form, error) {
	return setPaused(v, true, "Pause", "A paused schedule takes no snapshots until it is resumed.")
}

func ResumeSchedulesForm(v *site.Visit) (*form.Form, error) {
	return setPaused(v, false, "Resume", "Each takes snapshots again, and deletes its older ones.")
}

func setPaused(v *site.Visit, paused bool, verb, lead string) (*form.Form, error) {
	return form.Several{Verb: verb, Noun: "schedule", List: "/schedules", Lead: lead, Each: func(name string) (*form.Form, error) {
		return &form.Form{
			Title: verb + " " + name, Fields: []*form.Field{form.CheckField("paused", "", "", paused)},
			Run: func() error { return form.Only(v.Array.Schedules.Change(name, schedules.Spec{Paused: &paused})) },
		}, form.Only(v.Array.Schedules.Get(name))
	}}.Form(v)
}

// SnapshotVolumesForm is one change and not several, since the snapshots are of one instant.
func SnapshotVolumesForm(v *site.Visit) (*form.Form, error) {
	names, err := form.Ticked(v)
	name := form.NameField(time.Now().UTC().Format(stampLayout), "")
	return &form.Form{
		Title: "Snapshot " + format.Plural(len(names), "volume"), Submit: "Take snapshots", Fields: []*form.Field{name},
		Lead:   "These are snapshotted at one instant, or none is: " + strings.Join(names, ", ") + ".",
		Object: strings.Join(names, " "), Back: v.OwnPath("back", "/volumes"), Done: "The snapshots are taken.",
		Run: func() error { return form.Only(v.Array.Volumes.TakeSnapshots(name.Value, names...)) },
	}, err
}

func AttachVolumesForm(v *site.Visit) (*form.Form, error) {
	to := newHostPicker(v).host
	if to.Options = to.Options[1:]; len(to.Options) == 0 { // the first is a new host
		return nil, form.Invalid("", "there is no host to attach them to: add one first")
	}
	readOnly := form.CheckField("read_only", "For reading only", "", false)
	return form.Several{
		Verb: "Attach", Noun: "volume", List: "/volumes", Fields: []*form.Field{to, readOnly},
		Lead: "Hosts that share a volume need a cluster filesystem, or they will overwrite each other.",
		Each: func(name string) (*form.Form, error) {
			volume, err := v.Array.Volumes.Get(name)
			f := &form.Form{Title: "Attach " + name, Run: func() error {
				host, protocol, _ := strings.Cut(to.Value, " ")
				return form.Only(v.Array.Access.Attach(name, access.AttachmentSpec{Host: host, Protocol: protocol, ReadOnly: readOnly.On()}))
			}}
			if hosts := hostsOf(volume); len(hosts) > 0 {
				f.Lead = "It is attached to " + strings.Join(hosts, ", ") + " already."
			}
			return f, err
		},
	}.Form(v)
}

func DetachVolumesForm(v *site.Visit) (*form.Form, error) {
	return form.Several{
		Verb: "Detach", Noun: "volume", List: "/volumes", Lead: "The hosts lose these disks at once, so unmount them first. The data stays.",
		Each: func(name string) (*form.Form, error) {
			volume, err := v.Array.Volumes.Get(name)
			hosts := hostsOf(volume)
			if err == nil && len(hosts) == 0 {
				err = form.Invalid("", "it is not attached")
			}
			what := name + " from " + strings.Join(hosts, ", ")
			return &form.Form{Title: "Detach " + what, Object: what, Danger: true, Run: func() (err error) {
				for _, host := range hosts {
					err = errors.Join(err, v.Array.Access.Detach(name, host))
				}
				return err
			}}, err
		},
	}.Form(v)
}
