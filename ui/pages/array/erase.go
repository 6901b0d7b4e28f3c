package array

import (
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

type erasedView struct {
	drives.Erasure
	Restarting bool
}

func EraseForm(v *site.Visit) (*form.Form, error) {
	status := v.Controller.Status()
	if !status.Encrypted {
		return nil, refusal.New(refusal.Conflict, "there is no encrypted array here, and erasing destroys only keys")
	}
	// People type a passphrase here by mistake, so it is not for the audit log.
	id := &form.Field{Name: "id", Label: "The array's id", Hint: "Type `" + status.ID + "` to agree.", Private: true}
	f := form.Question("Erase the array "+status.Name+"?",
		"This wipes the keys from the drives. Every volume, snapshot, cache, user and setting is lost for good, and no passphrase or recovery key brings it back.",
		"Erase for good", EncryptionPath, "", nil)
	f.Fields, f.Object, f.StopsServer = []*form.Field{id}, status.ID, true
	f.Run = func() error {
		erasure, err := v.Controller.Drives.Erase(id.Value)
		title := "The array is erased"
		if len(erasure.Unerased) > 0 {
			title = "Some drives were not erased"
		}
		f.Outcome = &form.Outcome{Template: "erased", Title: title, Data: erasedView{erasure, v.Array != nil}}
		return err
	}
	return f, nil
}
