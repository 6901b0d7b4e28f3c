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

// farewellTime lets the browser fetch the last page's styles and script while there is still a server.
const farewellTime = 2 * time.Second

func powerForm(v *site.Visit, verb, lead, doing, farewell string, act func(machine.Power)) (*form.Form, error) {
	f := form.Question(verb+"?", lead, verb, MachinePath, doing, func() error {
		time.AfterFunc(farewellTime, func() { act(v.Machine.Power) })
		return nil
	})
	f.Farewell = farewell
	return machineForm(v, f)
}

func RebootForm(v *site.Visit) (*form.Form, error) {
	return powerForm(v, "Reboot", "The array stops cleanly first. Hosts wait until it is back.",
		"Rebooting", "The array is stopping cleanly, and the machine will start again. A server can take several minutes.", machine.Power.Reboot)
}

func ShutDownForm(v *site.Visit) (*form.Form, error) {
	return powerForm(v, "Shut down", "The array stops cleanly first. Hosts lose their volumes until someone turns the machine on again.",
		"Shutting down", "The array is stopping cleanly, and the machine will turn itself off.", machine.Power.ShutDown)
}
