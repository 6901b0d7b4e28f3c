package machine

import (
	"net/netip"
	"slices"
	"testing"
)

type wired struct {
	Network
	links []Link
}

func (w wired) Status() (NetworkStatus, error) { return NetworkStatus{Links: w.links}, nil }

func (w wired) Serves(local netip.Addr, role Role) bool {
	return slices.Contains(NetworkStatus{Links: w.links}.Addresses(role), local)
}

func TestEachCallerIsGivenAnAddressThatItCanReach(t *testing.T) {
	m := &Machine{Network: wired{links: []Link{
		{Name: "cut", Addresses: []string{"10.0.1.7/24"}, Serves: []Role{Data}},
		{Name: "san", Up: true, Addresses: []string{"10.0.2.7/24", "2001:db8:2::7/64"}, Serves: []Role{Data}},
		{Name: "both", Up: true, Addresses: []string{"10.0.3.7/24"}, Serves: []Role{Data, Management}},
		{Name: "office", Up: true, Addresses: []string{"10.0.4.7/24", "2001:db8:4::7/64"}, Serves: []Role{Management}},
	}}}
	for _, c := range []struct{ listed, client, local, want string }{
		{":3260", "10.9.9.9", "10.0.3.7", ":3260"},
		{":3260", "10.0.3.9", "10.0.4.7", "10.0.3.7:3260"},
		{":3260", "10.0.4.9", "10.0.4.7", "10.0.2.7:3260"},
		{"0.0.0.0:11211", "2001:db8:4::9", "2001:db8:4::7", "[2001:db8:2::7]:11211"},
		{"chosen.example:3260", "10.0.4.9", "10.0.4.7", "chosen.example:3260"},
	} {
		if got := m.Reach(c.listed, Call{netip.MustParseAddr(c.client), netip.MustParseAddr(c.local)}); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}
