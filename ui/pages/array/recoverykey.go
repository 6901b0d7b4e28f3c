package array

import (
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

// A keySheet is what the owner saves or prints. The key is in the answer to a POST, and nowhere else.
type keySheet struct {
	Key, Array, ArrayID string
	Next                string // where to go once it is saved
}

// handOver has a form answer with a recovery key, if it has made one.
func handOver(v *site.Visit, f *form.Form, recoveryKey string) {
	if recoveryKey == "" {
		return
	}
	status := v.Controller.Status()
	f.Outcome = &form.Outcome{Template: "recoverykey", Title: "Save the recovery key", Data: keySheet{
		Key: recoveryKey, Array: status.Name, ArrayID: status.ID, Next: f.Back,
	}}
}

// KeyShownPage takes the place of a recovery key in the browser's history, and offers another.
func KeyShownPage(v *site.Visit) error {
	return v.Show("keyshown", "A recovery key is shown only once", nil)
}
