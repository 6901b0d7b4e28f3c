package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/basalt-storage/basalt/mgmt/local"
	"github.com/basalt-storage/basalt/test/harness"
)

// An array speaks HTTPS on any address but loopback's own, so this one is in a namespace.
func TestACopyOverHTTPSNeedsTheRightPin(t *testing.T) {
	if !harness.Isolate(t) {
		return
	}
	source, target := newScene(t), newScene(t)
	device, err := netlink.LinkByName("lo")
	source.ok(err)
	address, err := netlink.ParseAddr("192.0.2.8/32")
	source.ok(err)
	source.ok(netlink.AddrAdd(device, address))
	source.ok(netlink.LinkSetUp(device))
	source.start(t.TempDir())
	target.start(t.TempDir(), "--http", "192.0.2.8:8443")
	endpoint, err := local.Find(target.Dir)
	target.ok(err)

	remote := harness.Object{"name": "r", "url": "https://192.0.2.8:8443", "token": target.replicationToken(), "fingerprint": strings.Repeat("ab", 32)}
	source.fails(source.Do(source.ctx, http.MethodPost, "/remotes", remote, nil), "has the fingerprint")
	remote["fingerprint"] = endpoint.Fingerprint
	source.do("POST /remotes", remote)
	db := source.fill("db", source.smallImage(1))
	_, err = source.SendNew(source.ctx, "db", "s", "r")
	source.ok(err)
	target.verify(target.attach("db", db.image))
}
