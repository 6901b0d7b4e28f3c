// Package array has the pages on the array itself: setting it up, its drives and jobs, its
// settings, its encryption, and recovery when it is down.
package array

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const (
	// jobsShown is how many of the latest jobs are listed.
	jobsShown = 8
	// otherDrive cannot be a drive's path, which is absolute.
	otherDrive = "other"
)

type DrivesView struct {
	Members, Others []drives.Drive
	Lost            []drives.Drive // the members that want replacing
	Jobs            []jobs.Job
	Up              bool
}

func DrivesPage(v *site.Visit) error {
	drives, err := drivesInSight(v)
	if err != nil {
		return err
	}
	slices.SortStableFunc(drives, bySlot)
	var data DrivesView
	for _, d := range drives {
		if d.ID != "" || v.Array == nil {
			data.Members = append(data.Members, d)
		} else {
			data.Others = append(data.Others, d)
		}
		if d.State == "missing" || d.State == "failed" {
			data.Lost = append(data.Lost, d)
		}
	}
	jobs := paging.All(v.Controller.Jobs.List)
	slices.Reverse(jobs)
	data.Jobs, data.Up = jobs[:min(len(jobs), jobsShown)], v.Array != nil
	return v.Show("drives", "Drives", data)
}

// bySlot puts slot 9 before slot 10, and the drives that are in no known slot first.
func bySlot(a, b drives.Drive) int {
	numberA, enclosureA, _ := strings.Cut(a.Slot, " ")
	numberB, enclosureB, _ := strings.Cut(b.Slot, " ")
	return cmp.Or(cmp.Compare(enclosureA, enclosureB), cmp.Compare(len(numberA), len(numberB)), cmp.Compare(numberA, numberB))
}

// Light is the link that switches the light of a drive's slot. It is nil if there is none. That of a
// missing member's slot is not known until it is tried.
func (DrivesView) Light(d drives.Drive) *site.Link {
	path := "/drives/" + cmp.Or(d.ID, url.PathEscape(d.Name))
	switch {
	case d.Locate != nil && *d.Locate:
		return &site.Link{Text: "Light off", Path: path + "/unlocate", Current: true}
	case d.Locate != nil, d.Slot != "" && d.State == "missing":
		return &site.Link{Text: "Locate", Path: path + "/locate"}
	}
	return nil
}

func LocateDriveForm(v *site.Visit) (*form.Form, error) {
	return lightForm(v, true, &form.Form{Lead: "The light of its slot stays on until you turn it off.", Submit: "Turn light on", Done: "The light is on."})
}

func UnlocateDriveForm(v *site.Visit) (*form.Form, error) {
	return lightForm(v, false, &form.Form{Lead: "The light of its slot is on.", Submit: "Turn light off", Done: "The light is off."})
}

func lightForm(v *site.Visit, on bool, f *form.Form) (*form.Form, error) {
	d, err := v.Controller.Drives.Get(v.Name())
	f.Title, f.Object, f.Back = "Locate "+d.Name, d.Name, "/drives"
	f.Run = func() error { return form.Only(v.Controller.Drives.Locate(v.Name(), on)) }
	return f, err
}

// driveForm asks for a drive to take into the array.
func driveForm(v *site.Visit, f *form.Form, take func(path string, overwrite bool) error) (*form.Form, error) {
	found, err := drivesInSight(v)
	spares := append(spareOptions(found), form.Option{Value: otherDrive, Label: "Another file or device"})
	drive := &form.Field{Name: "drive", Label: "New drive", Kind: form.OneOfKind, Options: spares, Value: otherDrive}
	if i := slices.IndexFunc(spares, func(o form.Option) bool { return o.Chosen }); i >= 0 {
		drive.Value = spares[i].Value
	}
	other := &form.Field{Name: "path", Label: "Its serial number or path", Value: v.Query("path"), When: "drive=" + otherDrive, Example: "/dev/nvme6n1"}
	if v.Machine == nil {
		other.Hint = "Under `basalt serve`, `truncate -s 8G FILE` makes a drive."
	}
	if slices.ContainsFunc(spares, func(o form.Option) bool { return o.Value == other.Value }) {
		drive.Value = other.Value
	} else if other.On() {
		drive.Value = otherDrive
	}
	overwrite := form.CheckField("overwrite", "Erase it if it holds data", overwriteHint, false)
	f.Back, f.Fields = "/drives", []*form.Field{drive, other, overwrite}
	f.Run = func() error {
		if drive.Value == otherDrive {
			return form.About(other, take(other.Value, overwrite.On()))
		}
		return form.About(drive, take(drive.Value, overwrite.On()), "path")
	}
	return f, err
}

func AddDriveForm(v *site.Visit) (*form.Form, error) {
	f := &form.Form{Title: "Add a drive", Lead: "Its space can be used at once. A member that failed is taken back this way too.", Submit: "Add drive", Done: "The drive is added."}
	return driveForm(v, f, func(path string, overwrite bool) error {
		f.Object = path
		return form.Only(v.Controller.Drives.Add(path, overwrite))
	})
}

func ReplaceDriveForm(v *site.Visit) (*form.Form, error) {
	old, err := v.Array.Members.Get(v.Name())
	if err != nil {
		return nil, err
	}
	f := &form.Form{
		Title: "Replace " + old.Name, Lead: "This is " + old.Title() + ". The new drive joins, the old one's data is moved or rebuilt, and the old one leaves. Hosts are served throughout.",
		Submit: "Replace drive", Object: old.Title(), Done: "The replacement has begun.",
	}
	return driveForm(v, f, func(path string, overwrite bool) error {
		return form.Only(v.Controller.Drives.Replace(old.ID, path, overwrite))
	})
}

func RemoveDriveForm(v *site.Visit) (*form.Form, error) {
	d, err := v.Array.Members.Get(v.Name())
	f := form.Question("Remove "+d.Name+"?", "This is "+d.Title()+". Its data moves to the other drives, and the array shrinks. A working drive is left blank.",
		"Remove drive", "/drives", "The removal has begun.", func() error { return form.Only(v.Controller.Drives.Remove(d.ID)) })
	f.Object = d.Title()
	return f, err
}

func ScrubForm(v *site.Visit) (*form.Form, error) {
	return &form.Form{
		Title: "Scrub now", Lead: "A scrub reads everything, and rewrites from parity whatever is wrong. Hosts are served throughout.",
		Submit: "Start scrub", Back: "/drives", Done: "The scrub has begun.", Run: func() error { return form.Only(v.Controller.Scrub()) },
	}, nil
}

func CollectForm(v *site.Visit) (*form.Form, error) {
	deep := form.CheckField("deep", "Also compress the data harder", "That takes longer.", false)
	return &form.Form{
		Title: "Collect now", Lead: "Collection runs by itself. Running it now frees unused space, and makes the space figures exact.",
		Submit: "Start collection", Back: "/drives", Fields: []*form.Field{deep}, Done: "The collection has begun.",
		Run: func() error { return form.Only(v.Controller.Collect(deep.On())) },
	}, nil
}
