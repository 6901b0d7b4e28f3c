package ui

import (
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	machinePath = "/machine"
	updatePath  = machinePath + "/update"
)

func machinePage(v *visit) error {
	if v.Machine == nil {
		return machine.ErrNotFirmware
	}
	return v.show("machine", "Machine", v.Machine.Firmware.Status())
}

func logPage(v *visit) error {
	v.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	return v.WriteLog(v.w)
}

// machineForm offers a form only on the firmware.
func (v *visit) machineForm(f *form) (*form, error) {
	if v.Machine == nil {
		return nil, machine.ErrNotFirmware
	}
	return f, nil
}

func updateForm(v *visit) (*form, error) {
	bundle := &field{Name: "bundle", Label: "Bundle", Kind: fileKind, Hint: fmt.Sprintf("Signed with one of this machine's keys, and at most %s.", inBytes(machine.MaxBundle))}
	return v.machineForm(&form{
		Title: "Install an update", Lead: "The array goes on serving. The next boot tries the update once, and goes back by itself unless it comes up healthy.",
		Submit: "Upload", Back: machinePath, Fields: []*field{bundle}, done: "The update is ready. Reboot to try it.",
		run: func() error {
			if v.upload == nil {
				return invalid(bundle.Name, "choose a file")
			}
			_ = http.NewResponseController(v.w).SetReadDeadline(time.Now().Add(machine.UploadTime)) // or the server's own stands
			return about(bundle, only(v.Machine.Install(v.upload)))
		},
	})
}

func rebootForm(v *visit) (*form, error) {
	return v.machineForm(question("Reboot?", "The array stops cleanly first. Hosts wait until it is back.", "Reboot",
		machinePath, "Rebooting.", func() error { v.Machine.Power.Reboot(); return nil }))
}

func shutDownForm(v *visit) (*form, error) {
	return v.machineForm(question("Shut down?", "The array stops cleanly first. Hosts lose their volumes until someone turns the machine on again.", "Shut down",
		machinePath, "Shutting down.", func() error { v.Machine.Power.ShutDown(); return nil }))
}
