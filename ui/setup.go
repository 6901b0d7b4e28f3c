package ui

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const overwriteHint = "A drive that is not blank is written only with this consent. What it holds is lost for good."

func (v *visit) drives() ([]drives.Drive, error) {
	page, err := v.Controller.Drives.List(paging.Cursor{})
	return page.Items, err
}

// spareOptions offers the drives that are in sight and not in use. The blank ones are chosen.
func spareOptions(drives []drives.Drive) (options []option) {
	for _, d := range drives {
		if d.ID == "" && d.SizeBytes > 0 {
			note := inBytes(d.SizeBytes) + " · " + words(cmp.Or(d.Standing, d.State))
			if plate := d.Nameplate.String(); plate != "" {
				note += " · " + plate
			}
			options = append(options, option{d.Path, d.Path, note, d.State == "blank"})
		}
	}
	return options
}

func setupForm(v *visit) (*form, error) {
	if v.array != nil {
		return nil, &refusal.Error{Cause: refusal.Conflict, Message: "the array is set up already"}
	}
	found, err := v.drives()
	if err != nil {
		return nil, err
	}
	choice := &field{Name: "drives", Label: "Drives", Kind: severalKind, Options: spareOptions(found), Hint: "Three or more. Their sizes may differ, and more can be added later."}
	parity := &field{Name: "parity", Label: "Protection", Kind: oneOfKind, Value: strconv.Itoa(drives.DefaultParity), Hint: "This cannot be changed later.", Options: []option{
		{Value: "1", Label: "Survive the loss of one drive", Note: "Most space"},
		{Value: "2", Label: "Survive the loss of any two", Note: "Recommended"},
		{Value: "3", Label: "Survive the loss of any three", Note: "For large shelves"},
	}}
	noRoom := checkField("no_rebuild_room", "Give the room for a rebuild to data",
		"Otherwise as much as the largest drive holds stays free, so that even a full array can rebuild. This can be changed later.", false)
	overwrite := checkField("overwrite", "Erase chosen drives that hold data", overwriteHint, false)
	f := &form{
		Title: "Set up the array", Lead: "Choose its drives. Formatting takes seconds.", Submit: "Format", Back: "/", page: "setup",
		Fields: []*field{choice, parity, noRoom}, done: "The array is ready.", Extra: estimate(found, choice.chosen(), parity.Value, true),
	}
	if len(choice.chosen()) < len(choice.Options) {
		f.Fields = append(f.Fields, overwrite)
	}
	f.run = func() error {
		f.Extra = estimate(found, choice.chosen(), parity.Value, !noRoom.on())
		lost, err := strconv.Atoi(parity.Value)
		if err != nil {
			return invalid(parity.Name, "choose from these")
		}
		return about(choice, v.Controller.Drives.Format(drives.FormatSpec{Drives: choice.chosen(), Parity: lost, Overwrite: overwrite.on(), NoRebuildRoom: noRoom.on()}))
	}
	return f, nil
}

// A forecast is what a format would give.
type forecast struct {
	Drives      int
	Raw, Usable int64
	Wanting     string
}

func estimate(found []drives.Drive, paths []string, parity string, rebuildRoom bool) (f forecast) {
	var sizes []int64
	for _, d := range found {
		if d.SizeBytes > 0 && slices.Contains(paths, d.Path) {
			sizes, f.Raw = append(sizes, d.SizeBytes), f.Raw+d.SizeBytes
		}
	}
	lost, _ := strconv.Atoi(parity) // the estimate refuses zero
	usable, err := drives.EstimateUsable(sizes, lost, rebuildRoom)
	if f.Drives, f.Usable = len(sizes), usable; err != nil {
		f.Wanting = sentence(fmt.Sprint(err))
	}
	return f
}

// capacityPage answers the script, as the choice of drives changes.
func capacityPage(v *visit) error {
	found, err := v.drives()
	if err != nil {
		return err
	}
	return v.show("capacity", "Capacity", estimate(found, v.r.URL.Query()["drives"], v.query("parity"), v.query("no_rebuild_room") == ""))
}
