package node

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/vishvananda/netlink"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/test/harness"
)

// The addresses of a machine with two VLANs beside its port.
const sanAddress, bothAddress, officeAddress = "198.51.100.7", "192.0.2.7", "203.0.113.7"

type vlans struct{ machine.Network }

func (vlans) Attach(machine.Store) {}

func (vlans) Status() (machine.NetworkStatus, error) {
	return machine.NetworkStatus{Links: []machine.Link{
		{Up: true, Addresses: []string{sanAddress + "/24"}, Serves: []machine.Role{machine.Data}},
		{Up: true, Addresses: []string{bothAddress + "/24"}, Serves: []machine.Role{machine.Data, machine.Management}},
		{Up: true, Addresses: []string{officeAddress + "/24"}, Serves: []machine.Role{machine.Management}},
	}}, nil
}

func (v vlans) Serves(local netip.Addr, role machine.Role) bool {
	status, _ := v.Status()
	return local.IsLoopback() || slices.Contains(status.Addresses(role), local)
}

// onVLANs runs a formatted node on the firmware's own ports, in a namespace that has only those addresses.
func onVLANs(t *testing.T, use func(*Node, *harness.Client)) {
	if !harness.Isolate(t) {
		return
	}
	loopback, err := netlink.LinkByName("lo")
	must(t, err)
	must(t, netlink.LinkSetUp(loopback))
	for _, text := range []string{sanAddress, bothAddress, officeAddress} {
		address, err := netlink.ParseAddr(text + "/32")
		must(t, err)
		must(t, netlink.AddrAdd(loopback, address))
	}
	config := likeFirmware(t)
	config.HTTP, config.Redirect, config.ISCSI, config.NVMe = ":443", ":80", ":3260", ":4420"
	config.Token, config.Machine = "given", &machine.Machine{Network: vlans{}}
	running(t, config, func(n *Node, c *harness.Client) {
		c.URL = "https://" + bothAddress
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
		use(n, c)
	})
}

func TestAFirmwaresCacheIsReachedOrRaisesAnAlert(t *testing.T) {
	onVLANs(t, func(n *Node, c *harness.Client) {
		store := func(host string) error {
			client := memcache.New(host + ":11211")
			client.Timeout = time.Minute
			defer client.Close()
			return client.Set(&memcache.Item{Key: "greeting", Value: []byte("hello")})
		}
		must(t, c.Do(t.Context(), http.MethodPost, "/caches", harness.Object{"name": "web", "size": "16MiB"}, nil))
		if must(t, store(sanAddress)); store(officeAddress) == nil || len(n.Alerts()) > 0 {
			t.Errorf("the management address serves the cache, or there are alerts: %v", n.Alerts())
		}
		for host, alerts := range map[string]int{"127.0.0.1": 1, officeAddress: 1, sanAddress: 0, "0.0.0.0": 0} {
			must(t, c.Do(t.Context(), http.MethodPatch, "/caches/web", harness.Object{"listen": host + ":11211"}, nil))
			if got := n.Alerts(); len(got) != alerts || alerts > 0 && !strings.HasSuffix(got[0].Message, "basalt cache set web --listen :11211") {
				t.Errorf("on %s: %v", host, got)
			}
		}
	})
}

func TestThePortalIsTheAddressThatWasCalledIfThatServesData(t *testing.T) {
	onVLANs(t, func(_ *Node, c *harness.Client) {
		for called, want := range map[string]string{bothAddress: "", officeAddress: sanAddress} {
			var array harness.Object
			c.URL = "https://" + called
			if must(t, c.Do(t.Context(), http.MethodGet, "/array", nil, &array)); array["iscsi_portal"] != want+":3260" || array["nvme_portal"] != want+":4420" {
				t.Errorf("a client of %s is sent to %v and %v", called, array["iscsi_portal"], array["nvme_portal"])
			}
		}
	})
}

func TestPort80LeadsBrowsersToHTTPS(t *testing.T) {
	onVLANs(t, func(*Node, *harness.Client) {
		visit := func(method, host string) string {
			request, err := http.NewRequestWithContext(t.Context(), method, "http://"+host+"/volumes/a%2Fb?q=db", http.NoBody)
			must(t, err)
			answer, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
			if err != nil {
				return "no answer"
			}
			defer answer.Body.Close()
			return answer.Status[:4] + answer.Header.Get("Location")
		}
		for _, c := range [][3]string{
			{http.MethodGet, officeAddress, "307 https://" + officeAddress + "/volumes/a%2Fb?q=db"},
			{http.MethodPost, officeAddress, "400 "},
			{http.MethodGet, sanAddress, "no answer"},
		} {
			if got := visit(c[0], c[1]); got != c[2] {
				t.Errorf("%q: %s", c, got)
			}
		}
	})
}
