// Package access decides what each initiator sees. It keeps hosts and their groups, their secrets, their
// attachments, and the numbers of LUNs and namespaces.
//
// Two rules shape it. A front end asks on every command, so the answer takes no lock: see masking.go.
// And no number leads a host to another volume while it may still know the old one there: see stale.go.
//
// Volumes ask the registry about attachments with their own lock held, so the registry never takes
// that lock while it holds its own.
package access

import (
	"sync"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
)

const (
	// The counts keep all records within the catalog's 32 MiB, even with the longest names.
	MaxHosts       = 1024
	MaxAttachments = 16384
	MaxHostGroups  = 256
	MaxGroupHosts  = 64
	// MaxHostNames bounds a host's IQNs and NQNs together.
	MaxHostNames = 8
)

// Volumes is what the registry needs of them.
type Volumes interface {
	Subject(name string) (volumes.Subject, error)
	SubjectByID(volume, snapshot catalog.ID) (volumes.Subject, error)
	Open(volumes.Subject) (*volumes.Device, error)
	Ledger() *stats.Ledger
}

// A Registry is all of an array's hosts, and what they have attached.
type Registry struct {
	catalog  *catalog.Catalog
	volumes  Volumes
	maskings byProtocol[masking]
	// frontEnds list their sessions. They are fixed before the array is up.
	frontEnds []func() []Connection
	contests  func() []block.Contest // nil without a target

	// Only a change looks at these.
	formerNames formerNames
	initiators  initiatorStates
	namespaces  namespaces

	mu              sync.RWMutex
	hosts, groups   paging.Index[*host]      // by name
	exposures       map[catalog.ID]*exposure // by subject
	attachmentCount int
}

// Load reads the hosts and their attachments, and puts them into effect.
func Load(cat *catalog.Catalog, all Volumes) (*Registry, error) {
	reg := &Registry{catalog: cat, volumes: all, exposures: map[catalog.ID]*exposure{}}
	for _, p := range protocols {
		reg.maskings.of(p).protocol, reg.maskings.of(p).registry = p, reg
	}
	hosts := map[catalog.ID]*host{}
	if err := reg.loadHosts(hosts); err != nil {
		return nil, err
	}
	return reg, reg.loadAttachments(hosts)
}

// Alerts are about LUNs that are withheld, and names that two machines share.
func (reg *Registry) Alerts() []alert.Alert {
	return append(reg.withheldAlerts(), reg.contestAlerts()...)
}
