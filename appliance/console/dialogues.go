package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
)

const defaultAdministrator = "admin"

func (s *session) askWord(question, usual string) string {
	return cmp.Or(strings.TrimSpace(s.ask(fmt.Sprintf("%s [%s]", question, usual))), usual)
}

func (s *session) unlock() error {
	if !s.Status().locked() {
		return errors.New("the array is not locked")
	}
	passphrase := s.askSecret("Passphrase or recovery key")
	if strings.TrimSpace(passphrase) == "" {
		return errAbandoned
	}
	return s.Unlock(passphrase)
}

// setAddress confirms its own change, since the console cannot be cut off.
func (s *session) setAddress() error {
	status, err := s.Machine.Network.Status()
	if err != nil {
		return err
	}
	if len(status.Links) == 0 {
		return errors.New("the machine has no network port that the firmware can drive")
	}
	if s.Status().locked() { // on a new boot medium, what is edited here is not what the array has
		fmt.Fprintln(s.out, "The array is locked. These settings will replace all network settings on its drives; to keep those, unlock it first.")
	}
	usual := s.listLinks(status.Links)
	name := s.askWord(`Interface, or "reset" for DHCP on every port and no other setting`, usual)
	var settings machine.NetworkSettings
	if name != "reset" {
		settings = s.askAddress(status.Settings, name)
	}
	if !s.agrees("Change the network") {
		return errAbandoned
	}
	if _, err = s.Machine.Network.Change(settings); err == nil {
		_, err = s.Machine.Network.Confirm()
	}
	s.Audit("change-network", name, err)
	return err
}

// listLinks returns the likeliest to be wanted.
func (s *session) listLinks(links []machine.Link) string {
	for _, l := range links {
		state := "no link"
		if l.Up {
			state = "link"
		}
		fmt.Fprintf(s.out, "  %-15s %s  %-7s  %s\n", l.Name, l.MAC, state, cmp.Or(l.MemberOf, strings.Join(l.Addresses, " ")))
	}
	return links[max(0, slices.IndexFunc(links, func(l machine.Link) bool { return l.Up && l.MemberOf == "" }))].Name
}

func (s *session) askAddress(settings machine.NetworkSettings, name string) machine.NetworkSettings {
	i, _ := settings.Interface(name)
	if len(i.Serves) > 0 && !slices.Contains(i.Serves, machine.Management) {
		i.Serves = nil // both: the point is to reach the pages
	}
	address := s.askWord("Address, such as 192.0.2.7/24", "dhcp")
	if i.DHCP, i.Addresses = strings.EqualFold(address, "dhcp"), nil; i.DHCP {
		return settings.WithInterface(i)
	}
	i.Addresses = []string{address}
	settings, _ = settings.WithInterface(i).WithoutRoute(machine.DefaultRoute) // the old gateway may be out of reach
	if gateway := s.askWord("Gateway", "none"); gateway != "none" {
		settings = settings.WithRoute(machine.Route{To: machine.DefaultRoute, Via: gateway})
	}
	return settings
}

// setPassword is refused on a locked array, where it is most likely typed in the hope of a new passphrase.
func (s *session) setPassword() error {
	if s.Status().locked() {
		return errors.New("the users are locked with the array, and no user's password opens it: type unlock first")
	}
	name := s.askWord("Administrator's name", defaultAdministrator)
	password, again := s.askSecret("New password"), s.askSecret("Again")
	switch {
	case s.err != nil || password == "":
		return errAbandoned
	case password != again:
		return errors.New("the two differ, so nothing was done")
	}
	err := s.SetAdministrator(name, password)
	s.Audit("change-user", name, err)
	return err
}

func (s *session) liftPurgeDelay() error {
	if !s.agrees("Lift the purge delay, so that any administrator can destroy data at once") {
		return errAbandoned
	}
	outcome, err := s.LiftPurgeDelay()
	if err == nil {
		fmt.Fprintln(s.out, outcome)
	}
	return err
}

func (s *session) power(action, question string, act func()) error {
	if !s.agrees(question) {
		return errAbandoned
	}
	s.Audit(action, "", nil)
	act()
	return nil
}
