// Package firmware has the pages that only the firmware offers: the network, updates and power.
package firmware

import (
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

const MachinePath = "/machine"

func MachinePage(v *site.Visit) error {
	if v.Machine == nil {
		return machine.ErrNotFirmware
	}
	return v.Show("machine", "Machine", v.Machine.Firmware.Status())
}

// machineForm offers a form only on the firmware.
func machineForm(v *site.Visit, f *form.Form) (*form.Form, error) {
	if v.Machine == nil {
		return nil, machine.ErrNotFirmware
	}
	return f, nil
}

func UpdateForm(v *site.Visit) (*form.Form, error) {
	bundle := &form.Field{Name: "bundle", Label: "Bundle", Kind: form.FileKind, Hint: fmt.Sprintf("Signed with one of this machine's keys, and at most %s.", format.Bytes(machine.MaxBundle))}
	return machineForm(v, &form.Form{
		Title: "Install an update", Lead: "The array goes on serving. The next boot tries the update once, and goes back by itself unless it comes up healthy.",
		Submit: "Upload", Back: MachinePath, Fields: []*form.Field{bundle}, Done: "The update is ready. Reboot to try it.",
		Run: func() error {
			if v.Upload == nil {
				return form.Invalid(bundle.Name, "choose a file")
			}
			_ = http.NewResponseController(v.Writer).SetReadDeadline(time.Now().Add(machine.UploadTime)) // or the server's own stands
			return form.About(bundle, form.Only(v.Machine.Install(v.Upload)))
		},
	})
}

func RebootForm(v *site.Visit) (*form.Form, error) {
	return machineForm(v, form.Question("Reboot?", "The array stops cleanly first. Hosts wait until it is back.", "Reboot",
		MachinePath, "Rebooting.", func() error { v.Machine.Power.Reboot(); return nil }))
}

func ShutDownForm(v *site.Visit) (*form.Form, error) {
	return machineForm(v, form.Question("Shut down?", "The array stops cleanly first. Hosts lose their volumes until someone turns the machine on again.", "Shut down",
		MachinePath, "Shutting down.", func() error { v.Machine.Power.ShutDown(); return nil }))
}
