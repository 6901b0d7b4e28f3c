package array

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

const overwriteHint = "A drive that is not blank is written only with this consent. What it holds is lost for good."

func drivesInSight(v *site.Visit) ([]drives.Drive, error) {
	page, err := v.Controller.Drives.List(paging.Cursor{})
	return page.Items, err
}

// spareOptions offers the drives that are in sight and not in use. The blank ones are chosen.
func spareOptions(drives []drives.Drive) (options []form.Option) {
	for _, d := range drives {
		if d.ID == "" && d.SizeBytes > 0 {
			note := format.Bytes(d.SizeBytes) + " · " + format.Words(cmp.Or(d.Standing, d.State))
			options = append(options, form.Option{Value: d.Path, Label: d.Title(), Note: note, Chosen: d.State == "blank"})
		}
	}
	return options
}

func SetupForm(v *site.Visit) (*form.Form, error) {
	if v.Array != nil {
		if v.Controller.Status().Encrypted {
			return nil, refusal.New(refusal.Conflict, "the array is set up already; %s", unsavedKeyAdvice)
		}
		return nil, refusal.New(refusal.Conflict, "the array is set up already")
	}
	found, err := drivesInSight(v)
	if err != nil {
		return nil, err
	}
	choice := &form.Field{Name: "drives", Label: "Drives", Kind: form.SeveralKind, Options: spareOptions(found), Hint: "Three or more. Their sizes may differ, and more can be added later."}
	parity := &form.Field{Name: "parity", Label: "Protection", Kind: form.OneOfKind, Value: strconv.Itoa(drives.DefaultParity), Hint: "This cannot be changed later.", Options: []form.Option{
		{Value: "1", Label: "Survive the loss of one drive", Note: "Most space"},
		{Value: "2", Label: "Survive the loss of any two", Note: "Recommended"},
		{Value: "3", Label: "Survive the loss of any three", Note: "For large shelves"},
	}}
	noRoom := form.CheckField("no_rebuild_room", "Give the room for a rebuild to data",
		"Otherwise as much as the largest drive holds stays free, so that even a full array can rebuild. This can be changed later.", false)
	overwrite := form.CheckField("overwrite", "Erase chosen drives that hold data", overwriteHint, false)
	delay, delayHours := purgeDelayOffer()
	f := &form.Form{
		Title: "Set up the array", Lead: "Choose its drives. Formatting takes seconds.", Submit: "Format", Back: "/", Template: "setup",
		Fields: []*form.Field{choice, parity, noRoom, delay}, Done: "The array is ready.", Extra: estimate(found, choice.Chosen(), parity.Value, true),
	}
	encryption := offerEncryption(v, f)
	if len(choice.Chosen()) < len(choice.Options) {
		f.Fields = append(f.Fields, overwrite)
	}
	f.Run = func() error {
		f.Extra = estimate(found, choice.Chosen(), parity.Value, !noRoom.On())
		lost, err := strconv.Atoi(parity.Value)
		if err != nil {
			return form.Invalid(parity.Name, "choose from these")
		}
		spec := drives.FormatSpec{Drives: choice.Chosen(), Parity: lost, Overwrite: overwrite.On(), NoRebuildRoom: noRoom.On()}
		protection := controller.Protection{PurgeDelayHours: delayHours()}
		if protection.Encryption, err = encryption(); err != nil {
			return err
		}
		recoveryKey, err := v.Controller.Format(spec, protection)
		handOver(v, f, recoveryKey)
		return form.About(choice, err)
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
		f.Wanting = format.Sentence(fmt.Sprint(err))
	}
	return f
}

// CapacityPage answers the script, as the choice of drives changes.
func CapacityPage(v *site.Visit) error {
	found, err := drivesInSight(v)
	if err != nil {
		return err
	}
	return v.Show("capacity", "Capacity", estimate(found, v.Request.URL.Query()["drives"], v.Query("parity"), v.Query("no_rebuild_room") == ""))
}
