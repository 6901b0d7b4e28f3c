package console

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/shell"
)

// maxAlerts keeps the banner on one screen.
const maxAlerts = 4

// Status is what the banner says of the array.
type Status struct {
	State, Reason string
	Alerts        []string
	Fingerprint   string
	ClaimCode     string // empty unless it would be accepted
}

func (s Status) locked() bool { return s.State == drives.Locked }

// banner is what someone at the console needs in order to reach the array from elsewhere.
func (c *Console) banner() string {
	var text strings.Builder
	line := func(label, value string) {
		if value != "" {
			fmt.Fprintf(&text, "  %-12s %s\n", label, shell.Printable(value))
		}
	}
	status := c.Status()
	line("Reason", status.Reason)
	if status.locked() {
		status.Alerts = nil // the only one repeats the reason, and the rest needs the room
	}
	for _, alert := range status.Alerts[:min(len(status.Alerts), maxAlerts)] {
		line("Alert", alert)
	}
	firmware := c.Machine.Firmware.Status()
	line("Firmware", firmware.Version)
	if status.locked() && firmware.State == machine.OnTrial {
		line("", "is on trial until after the unlock; a reboot undoes the update")
	}
	for _, address := range c.addresses() {
		line("Address", address)
	}
	line(layout.FingerprintLabel, status.Fingerprint)
	if status.locked() {
		leadToUnlock(line, status.ClaimCode)
	} else {
		leadToClaim(line, status.ClaimCode)
	}
	return fmt.Sprintf("\nBasalt is running. The array is %s.\n%s\n", status.State, &text)
}

func leadToClaim(line func(label, value string), claimCode string) {
	if claimCode != "" {
		line("Claim code", claimCode)
		line("Next", "open the address in a browser, or run")
		line("", "basalt array claim CODE --url ADDRESS --fingerprint FINGERPRINT")
	}
	line("Here", "type address, password, lift, reboot or shutdown")
}

func leadToUnlock(line func(label, value string), claimCode string) {
	line("", "is of a temporary certificate; the array's own is locked too")
	line("Next", "type unlock here, or open the address in a browser, or run")
	line("", "basalt array unlock --url ADDRESS --fingerprint FINGERPRINT")
	if claimCode != "" {
		line("Claim code", claimCode)
		line("", "unlocks nothing; with every key lost, it lets you start afresh")
	}
	line("Here", "type unlock, address, lift, reboot or shutdown")
}

func (c *Console) addresses() (urls []string) {
	network, err := c.Machine.Network.Status()
	if err != nil {
		return []string{err.Error()}
	}
	for _, address := range network.Addresses(machine.Management) {
		host := address.String()
		if address.Is6() {
			host = "[" + host + "]"
		}
		urls = append(urls, "https://"+host+"/")
	}
	if urls == nil {
		return []string{"none yet; waiting for DHCP"}
	}
	return urls
}
