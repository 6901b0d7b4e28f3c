package array

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func RecoveryPage(v *site.Visit) error {
	recovery, err := v.Controller.Drives.Recovery()
	if err != nil {
		return err
	}
	return v.Show("recovery", "Recovery", recovery)
}

func RecoverForm(v *site.Visit) (*form.Form, error) {
	recovery, err := v.Controller.Drives.Recovery()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(recovery.Ways, func(w drives.Way) bool { return w.ID == v.Name() })
	if i < 0 {
		return nil, &refusal.Error{Cause: refusal.Conflict, Message: "that is not one of the ways to start from the drives as they are now"}
	}
	f := form.Question("Start the array this way?", "The array writes to the drives that it uses, and that cannot be taken back. If a drive may yet return, wait for it.",
		"Discard that, and start", "/recovery", "The array has started.", nil)
	f.Template, f.Extra = "way", recovery.Ways[i]
	f.Run = func() error {
		err := v.Controller.Drives.Recover(v.Name())
		if err == nil {
			f.Back = "/drives"
		}
		return err
	}
	return f, nil
}
