package network

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const sysfsLinks = "/sys/class/net"

// provisional matches the names that the kernel hands out, in the order in which drivers answer.
var provisional = regexp.MustCompile(`^(eth|usb)[0-9]+$`)

// christen gives a port a name that it will have at every boot: after its place on the PCI bus,
// which a replacement card inherits, or failing that after its hardware address.
func christen(port netlink.Link) error {
	attrs := port.Attrs()
	if !provisional.MatchString(attrs.Name) {
		return nil
	}
	if attrs.Flags&net.FlagUp != 0 {
		if err := netlink.LinkSetDown(port); err != nil {
			return err
		}
	}
	var err error
	for _, name := range lastingNames(filepath.Join(sysfsLinks, attrs.Name), attrs.HardwareAddr) {
		if err = netlink.LinkSetName(port, name); err == nil {
			attrs.Name = name
		}
		if !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	return err
}

// lastingNames are those for the port with this directory in sysfs, the best first.
func lastingNames(dir string, mac net.HardwareAddr) []string {
	byAddress := fmt.Sprintf("enx%x", []byte(mac))
	if name := busName(dir); linkName.MatchString(name) {
		return []string{name, byAddress}
	}
	return []string{byAddress}
}

// busName is empty for a port that is not a PCI function.
func busName(dir string) string {
	device, err := filepath.EvalSymlinks(filepath.Join(dir, "device"))
	if err != nil {
		return ""
	}
	if strings.HasPrefix(filepath.Base(device), "virtio") {
		device = filepath.Dir(device)
	}
	var domain, bus, slot, function int
	if _, err := fmt.Sscanf(filepath.Base(device), "%x:%x:%x.%x", &domain, &bus, &slot, &function); err != nil {
		return ""
	}
	unlessZero := func(letter string, number int) string {
		if number == 0 {
			return ""
		}
		return fmt.Sprint(letter, number)
	}
	return fmt.Sprintf("en%sp%ds%d%s%s", unlessZero("d", domain), bus, slot, unlessZero("f", function), unlessZero("d", readNumber(dir, "dev_port")))
}

// readNumber returns 0 for an attribute that a driver lacks, or does not know now.
func readNumber(dir, attribute string) int {
	text, _ := os.ReadFile(filepath.Join(dir, attribute))
	number, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return max(number, 0)
}
