package console

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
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
	for _, alert := range status.Alerts[:min(len(status.Alerts), maxAlerts)] {
		line("Alert", alert)
	}
	line("Firmware", c.Machine.Firmware.Status().Version)
	for _, address := range c.addresses() {
		line("Address", address)
	}
	line(layout.FingerprintLabel, status.Fingerprint)
	if status.ClaimCode != "" {
		line("Claim code", status.ClaimCode)
		line("Next", "open the address in a browser, or run")
		line("", "basalt array claim CODE --url ADDRESS --fingerprint FINGERPRINT")
	}
	line("Here", "type address, password, lift, reboot or shutdown")
	return fmt.Sprintf("\nBasalt is running. The array is %s.\n%s\n", status.State, &text)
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
