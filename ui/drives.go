package ui

import (
	"path"
	"slices"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
)

const (
	// jobsShown is how many of the latest jobs are listed.
	jobsShown = 8
	// otherDrive cannot be a drive's path, which is absolute.
	otherDrive = "other"
)

type shelf struct {
	Members, Others []drives.Drive
	Lost            []drives.Drive // the members that want replacing
	Jobs            []jobs.Job
	Up              bool
}

func drivesPage(v *visit) error {
	drives, err := v.drives()
	if err != nil {
		return err
	}
	var data shelf
	for _, d := range drives {
		if d.ID != "" || v.array == nil {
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
	data.Jobs, data.Up = jobs[:min(len(jobs), jobsShown)], v.array != nil
	return v.show("drives", "Drives", data)
}

// driveName tells apart two drives that have had the same path.
func driveName(d drives.Drive) string {
	if d.Serial == "" {
		return path.Base(d.Path)
	}
	return path.Base(d.Path) + " (" + d.Serial + ")"
}

// driveForm asks for a drive to take into the array.
func driveForm(v *visit, f *form, take func(path string, overwrite bool) error) (*form, error) {
	found, err := v.drives()
	spares := append(spareOptions(found), option{Value: otherDrive, Label: "Another file or device"})
	drive := &field{Name: "drive", Label: "New drive", Kind: oneOfKind, Options: spares, Value: otherDrive}
	if i := slices.IndexFunc(spares, func(o option) bool { return o.Chosen }); i >= 0 {
		drive.Value = spares[i].Value
	}
	other := &field{Name: "path", Label: "Its path", Value: v.query("path"), When: "drive=" + otherDrive, Example: "/dev/nvme6n1", Hint: "Under `basalt serve`, `truncate -s 8G FILE` makes a drive."}
	if slices.ContainsFunc(spares, func(o option) bool { return o.Value == other.Value }) {
		drive.Value = other.Value
	} else if other.on() {
		drive.Value = otherDrive
	}
	overwrite := checkField("overwrite", "Erase it if it holds data", overwriteHint, false)
	f.Back, f.Fields = "/drives", []*field{drive, other, overwrite}
	f.run = func() error {
		if drive.Value == otherDrive {
			return about(other, take(other.Value, overwrite.on()))
		}
		return about(drive, take(drive.Value, overwrite.on()), "path")
	}
	return f, err
}

func addDriveForm(v *visit) (*form, error) {
	f := &form{Title: "Add a drive", Lead: "Its space can be used at once. A member that failed is taken back this way too.", Submit: "Add drive", done: "The drive is added."}
	return driveForm(v, f, func(path string, overwrite bool) error {
		f.object = path
		return only(v.Controller.Drives.Add(path, overwrite))
	})
}

func replaceDriveForm(v *visit) (*form, error) {
	old, err := v.array.Members.Get(v.name())
	if err != nil {
		return nil, err
	}
	f := &form{
		Title: "Replace " + driveName(old), Lead: "The new drive joins, the old one's data is moved or rebuilt, and the old one leaves. Hosts are served throughout.",
		Submit: "Replace drive", object: old.Path, done: "The replacement has begun.",
	}
	return driveForm(v, f, func(path string, overwrite bool) error {
		return only(v.Controller.Drives.Replace(old.ID, path, overwrite))
	})
}

func removeDriveForm(v *visit) (*form, error) {
	d, err := v.array.Members.Get(v.name())
	f := question("Remove "+driveName(d)+"?", "Its data moves to the other drives, and the array shrinks. A working drive is left blank.",
		"Remove drive", "/drives", "The removal has begun.", func() error { return only(v.Controller.Drives.Remove(d.ID)) })
	f.object = d.Path
	return f, err
}

func scrubForm(v *visit) (*form, error) {
	return &form{
		Title: "Scrub now", Lead: "A scrub reads everything, and rewrites from parity whatever is wrong. Hosts are served throughout.",
		Submit: "Start scrub", Back: "/drives", done: "The scrub has begun.", run: func() error { return only(v.Controller.Scrub()) },
	}, nil
}

func collectForm(v *visit) (*form, error) {
	deep := checkField("deep", "Also compress the data harder", "That takes longer.", false)
	return &form{
		Title: "Collect now", Lead: "Collection runs by itself. Running it now frees unused space, and makes the space figures exact.",
		Submit: "Start collection", Back: "/drives", Fields: []*field{deep}, done: "The collection has begun.",
		run: func() error { return only(v.Controller.Collect(deep.on())) },
	}, nil
}
