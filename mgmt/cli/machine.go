package cli

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type firmwareCommands struct {
	Show    firmwareShow    `cmd:"" default:"1" help:"Show the version, and what became of the last update."`
	Install firmwareInstall `cmd:"" help:"Upload a signed bundle, for the next boot to try."`
}

func describeFirmware(s *Session, f machine.FirmwareStatus) {
	rows := [][]string{
		{"Version", f.Version}, {"Kernel", f.Kernel}, {"Slot", f.Slot}, {"State", f.State},
		{"Other slot", f.OtherVersion}, {"Keys", strings.Join(f.Keys, " ")},
	}
	if f.Obstacle != "" {
		rows = append(rows, []string{"No updates", f.Obstacle})
	}
	s.columns(rows)
}

type firmwareShow struct{}

func (firmwareShow) Run(s *Session) error {
	return show(s, http.MethodGet, "/firmware", nil, describeFirmware)
}

type firmwareInstall struct {
	Bundle string `arg:"" help:"The bundle's file."`
	Reboot bool   `help:"Then reboot into it."`
}

func (c firmwareInstall) Run(s *Session) error {
	file, err := os.Open(c.Bundle)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() > machine.MaxBundle {
		return fmt.Errorf("%s is not a bundle: one has at most %s", c.Bundle, inBytes(machine.MaxBundle))
	}
	status, err := call[machine.FirmwareStatus](s, http.MethodPost, "/firmware", file)
	if err == nil && c.Reboot {
		_, err = call[struct{}](s, http.MethodPost, "/machine/reboot", nil)
	}
	if err != nil {
		return err
	}
	return present(s, status, func(s *Session, f machine.FirmwareStatus) {
		if c.Reboot {
			s.say("Rebooting into %s. See how it went: basalt firmware show", f.OtherVersion)
		} else {
			s.say("The next boot will try %s: basalt machine reboot", f.OtherVersion)
		}
	})
}

type machineCommands struct {
	Reboot   machineReboot   `cmd:"" help:"Stop the array cleanly, and reboot."`
	Shutdown machineShutdown `cmd:"" help:"Stop the array cleanly, and turn the power off."`
}

func (s *Session) power(path, question, outcome string) error {
	if err := s.confirm(question); err != nil {
		return err
	}
	return show(s, http.MethodPost, path, nil, func(s *Session, _ struct{}) { s.say("%s", outcome) })
}

type machineReboot struct{}

func (machineReboot) Run(s *Session) error {
	return s.power("/machine/reboot", "Reboot? Hosts will wait until the array is back.", "Rebooting.")
}

type machineShutdown struct{}

func (machineShutdown) Run(s *Session) error {
	return s.power("/machine/shutdown", "Turn the power off? Hosts will lose their volumes.", "Shutting down.")
}

type logShow struct{}

func (logShow) Run(s *Session) error {
	return s.send(http.MethodGet, api.Prefix+"/log", nil, func(received io.Reader) error {
		lines := bufio.NewScanner(received)
		lines.Buffer(nil, maxAnswer)
		for lines.Scan() {
			s.say("%s", lines.Text())
		}
		return lines.Err()
	})
}
