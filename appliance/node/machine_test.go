package node

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/test/harness"
)

type managementOnly struct {
	machine.Network
	enforced atomic.Bool
}

func (n *managementOnly) Serves(_ netip.Addr, role machine.Role) bool {
	return role == machine.Management || !n.enforced.Load()
}

// answers reports whether a server has anything to say to a greeting, or hangs up without a word.
func answers(t *testing.T, address string, greeting []byte) bool {
	connection, err := net.Dial("tcp", address)
	must(t, err)
	defer connection.Close()
	must(t, connection.SetDeadline(time.Now().Add(time.Minute)))
	if _, err = connection.Write(greeting); err == nil {
		_, err = io.ReadFull(connection, make([]byte, 1))
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("%s neither answers nor hangs up", address)
	}
	return err == nil
}

func TestAManagementAddressServesNoData(t *testing.T) {
	config := likeFirmware(t)
	config.Token, config.Machine = "given", machinetest.New().Machine()
	network := &managementOnly{Network: config.Machine.Network}
	config.Machine.Network = network
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
		cache, err := c.CreateCache(t.Context(), "c", 64<<20, false)
		must(t, err)
		services := map[string]struct {
			address  string
			greeting []byte
		}{
			"iSCSI":     {n.ISCSIAddr().String(), (&[48]byte{0: 0x43, 1: 0x87})[:]},
			"NVMe":      {n.NVMeAddr().String(), (&[128]byte{2: 128, 4: 128})[:]},
			"memcached": {cache, []byte("version\r\n")},
		}
		for _, enforced := range []bool{false, true} {
			network.enforced.Store(enforced)
			for name, s := range services {
				if answered := answers(t, s.address, s.greeting); answered == enforced {
					t.Errorf("%s, with the address for management only = %v: answered = %v", name, enforced, answered)
				}
			}
		}
		must(t, c.Do(t.Context(), http.MethodGet, "/volumes", nil, nil))
	})
}

func TestTheOwnerGetsBackInWhenAThiefHasUsedUpTheUsers(t *testing.T) {
	config := likeFirmware(t)
	config.Token = "stolen"
	user := func(name string) harness.Object {
		return harness.Object{"name": name, "password": "a long password", "role": "administrator"}
	}
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
		must(t, c.Do(t.Context(), http.MethodPost, "/users", user("eve"), nil))
		a, err := n.controller.Array()
		must(t, err)
		eve := maps.Collect(a.Catalog.Scan("user/"))["user/eve"]
		must(t, a.Catalog.Update(func(txn *engine.Txn) { // copies spare us the hashing
			for i := 1; i < auth.MaxUsers; i++ {
				txn.Put(fmt.Sprint("user/eve", i), eve)
			}
		}))
	})
	running(t, config, func(n *Node, c *harness.Client) {
		if err := c.Do(t.Context(), http.MethodPost, "/users", user("more"), nil); harness.StatusOf(err) != http.StatusConflict {
			t.Errorf("one user too many: %v", err)
		}
		must(t, n.SetAdministrator("ann", "a forgotten password"))
		must(t, n.SetAdministrator("ann", "her own password"))
		must(t, c.Do(t.Context(), http.MethodPost, "/login", harness.Object{"name": "ann", "password": "her own password"}, nil))
	})
}
