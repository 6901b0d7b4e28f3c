package api

import (
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/basalt-storage/basalt/controller/machine"
)

const firmwarePath = Prefix + "/firmware"

type (
	networkRequest struct{ Body machine.NetworkSettings }
	empty          struct{ Body struct{} }
	// A bundleRequest has no Body field, which huma would read into memory.
	bundleRequest struct{ bundle io.Reader }
)

func (r *bundleRequest) Resolve(ctx huma.Context) []error {
	_ = ctx.SetReadDeadline(time.Now().Add(machine.UploadTime)) // or the server's own stands
	r.bundle = ctx.BodyReader()
	return nil
}

// onMachine adds a route that only the firmware can answer.
func onMachine[I, O any](s *server, o operation, handle func(*machine.Machine, *I) (O, error)) {
	onController(s, o, func(in *I) (out O, err error) {
		if s.Machine == nil {
			return out, machine.ErrNotFirmware
		}
		return handle(s.Machine, in)
	})
}

func (s *server) networkRoutes() {
	onMachine(s, operation{"GET /network", http.StatusOK, "get-network", "Show the network's settings, and its links as they are"},
		func(m *machine.Machine, _ *nothing) (machine.NetworkStatus, error) { return m.Network.Status() })

	onMachine(s, operation{"PUT /network", http.StatusOK, "change-network", "Replace the network's settings, for a minute unless confirmed"},
		func(m *machine.Machine, in *networkRequest) (machine.NetworkStatus, error) {
			return m.Network.Change(in.Body)
		})

	onMachine(s, operation{"POST /network/confirm", http.StatusOK, "confirm-network", "Keep the settings that are in force"},
		func(m *machine.Machine, _ *empty) (machine.NetworkStatus, error) { return m.Network.Confirm() })

	onMachine(s, operation{"POST /network/undo", http.StatusOK, "undo-network", "Go back to the confirmed settings now"},
		func(m *machine.Machine, _ *empty) (machine.NetworkStatus, error) { return m.Network.Undo() })
}

func (s *server) machineRoutes() {
	onMachine(s, operation{"GET /firmware", http.StatusOK, "get-firmware", "Show the firmware's version, and what became of the last update"},
		func(m *machine.Machine, _ *nothing) (machine.FirmwareStatus, error) { return m.Firmware.Status(), nil })

	onMachine(s, operation{"POST /firmware", http.StatusOK, "install-firmware", "Upload a signed bundle, for the next boot to try"},
		func(m *machine.Machine, in *bundleRequest) (machine.FirmwareStatus, error) {
			return m.Install(in.bundle)
		})
	s.api.OpenAPI().Paths[firmwarePath].Post.RequestBody = &huma.RequestBody{
		Required: true, Content: map[string]*huma.MediaType{"application/octet-stream": {}},
	}

	power := func(o operation, act func(machine.Power)) {
		onMachine(s, o, func(m *machine.Machine, _ *empty) (struct{}, error) {
			act(m.Power)
			return struct{}{}, nil
		})
	}
	power(operation{"POST /machine/reboot", http.StatusOK, "reboot", "Stop the array cleanly, and reboot"}, machine.Power.Reboot)
	power(operation{"POST /machine/shutdown", http.StatusOK, "shut-down", "Stop the array cleanly, and turn the power off"}, machine.Power.ShutDown)

	s.download(operation{"GET /log", http.StatusOK, "get-log", "Download the log. The firmware keeps it across reboots"}, "text/plain; charset=utf-8", s.WriteLog)
}
