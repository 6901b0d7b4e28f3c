package node

import (
	"net"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/paging"
)

// A roleListener hangs up on connections to an address that does not serve its role. Addresses
// come and go, so servers listen on all of them.
type roleListener struct {
	net.Listener
	network machine.Network
	role    machine.Role
}

func (c Config) restrict(listener net.Listener, role machine.Role) net.Listener {
	if c.Machine == nil {
		return listener
	}
	return roleListener{listener, c.Machine.Network, role}
}

func (l roleListener) Accept() (net.Conn, error) {
	for {
		connection, err := l.Listener.Accept()
		if err != nil || l.network.Serves(connection.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(), l.role) {
			return connection, err
		}
		connection.Close()
	}
}

const machineRecords catalog.Records[[]byte] = "machine"

const networkRecord = "network"

// arrayStore keeps the network's settings with the drives.
type arrayStore struct{ catalog *catalog.Catalog }

func (s arrayStore) Save(record []byte) error {
	return machineRecords.Save(s.catalog, networkRecord, record)
}

func (s arrayStore) Load() (found []byte, err error) {
	err = machineRecords.Each(s.catalog, func(name string, record []byte) error {
		if name == networkRecord {
			found = record
		}
		return nil
	})
	return found, err
}

// SetAdministrator is for an owner who is locked out. It makes the user if there is none.
func (n *Node) SetAdministrator(name, password string) error {
	return n.authority.SetAdministrator(name, password)
}

// LiftPurgeDelay is for someone at the machine. It says what it has done.
func (n *Node) LiftPurgeDelay() (outcome string, err error) {
	outcome, err = n.controller.LiftPurgeDelay()
	n.Audit("lift-purge-delay", "", err)
	return outcome, err
}

// Unlock is for someone at the machine, whom strangers' guesses over the network must not keep waiting.
func (n *Node) Unlock(passphrase string) error {
	err := n.controller.Unlock(passphrase)
	n.Audit("unlock-array", "", err)
	return err
}

// Guarded reports whether a purge delay protects any drive.
func (n *Node) Guarded() bool { return n.controller.Drives.Guarded() }

// Audit records a change that was made at the machine's console.
func (n *Node) Audit(action, object string, err error) {
	entry := events.AuditEntry{Actor: "console", Via: "console", Action: action, Object: object}
	if err != nil {
		entry.Error = err.Error()
	}
	n.controller.Audit.Record(entry)
}

// Alerts lists what needs attention.
func (n *Node) Alerts() []alert.Alert { return n.controller.Alerts(paging.Cursor{}).Items }
