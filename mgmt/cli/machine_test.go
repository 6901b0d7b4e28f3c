package cli

import (
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// manage returns a way to run commands against the API of a fake machine.
func manage(t *testing.T, fake *machinetest.Fake) func(line string) error {
	log := slog.New(slog.DiscardHandler)
	c, err := controller.Open(controller.Config{Drives: drives.Config{Candidates: func() ([]string, error) { return nil, nil }}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	server := httptest.NewServer(api.New(api.Config{Controller: c, Authority: auth.New("secret", "", log), Machine: fake.Machine(), Log: log}))
	t.Cleanup(server.Close)
	return func(line string) error {
		command, err := kong.Must(&Commands{}).Parse(strings.Fields(line))
		if err != nil {
			return err
		}
		return command.Run(NewSession(t.Context(), Options{URL: server.URL, Token: "secret", Yes: true}, t.Output()))
	}
}

func TestAVLANOnABondIsMadeByCommands(t *testing.T) {
	fake := machinetest.New()
	fake.Settings.Interfaces = []machine.Interface{{Name: "enp1s0", MTU: 4000}}
	run := manage(t, fake)
	for _, line := range []string{
		"network set bond0 --bond enp1s0,enp2s0 --bond-mode 802.3ad --mtu 9000",
		"network set san --vlan bond0.70 --address 198.51.100.7/24 --gateway 198.51.100.1 --serves data",
		"network route add 10.0.0.0/8 198.51.100.9", "network options --ntp a,b", "network confirm",
	} {
		if err := run(line); err != nil {
			t.Fatal(line, err)
		}
	}
	want := machine.NetworkSettings{
		NTP:    []string{"a", "b"},
		Routes: []machine.Route{{To: "default", Via: "198.51.100.1"}, {To: "10.0.0.0/8", Via: "198.51.100.9"}},
		Interfaces: []machine.Interface{
			{Name: "bond0", Bond: &machine.Bond{Ports: []string{"enp1s0", "enp2s0"}, Mode: "802.3ad"}, MTU: 9000},
			{Name: "san", VLAN: &machine.VLAN{Parent: "bond0", ID: 70}, Addresses: []string{"198.51.100.7/24"}, Serves: []machine.Role{machine.Data}},
		},
	}
	if !reflect.DeepEqual(fake.Confirmed, want) {
		t.Errorf("the settings are %+v", fake.Confirmed)
	}
	for _, line := range []string{"network set v --vlan 70", "network remove absent", "network route remove 10.0.0.0/9"} {
		if run(line) == nil {
			t.Error(line, "was taken")
		}
	}
}

func TestOnlyAnInstalledUpdateIsRebootedInto(t *testing.T) {
	fake, path := machinetest.New(), filepath.Join(t.TempDir(), "bundle")
	run := manage(t, fake)
	for _, bundle := range []string{"\x00bad", "good"} {
		if err := os.WriteFile(path, []byte(bundle), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := run("firmware install --reboot " + path); (err == nil) != (bundle == "good") {
			t.Errorf("%q: %v", bundle, err)
		}
	}
	if string(fake.Bundle) != "good" || !slices.Equal(fake.Power, []string{"reboot"}) {
		t.Errorf("it has %q, and did %q", fake.Bundle, fake.Power)
	}
}
