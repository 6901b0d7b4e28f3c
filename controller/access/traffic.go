package access

import "github.com/basalt-storage/basalt/controller/catalog"

// HostID returns what a host's traffic is counted under, whatever it is renamed to.
func (reg *Registry) HostID(name string) (catalog.ID, error) {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	h, err := reg.findHost(name)
	if err != nil {
		return 0, err
	}
	return h.ID, nil
}

// HostNames undoes HostID, for every host.
func (reg *Registry) HostNames() map[catalog.ID]string {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	names := make(map[catalog.ID]string, reg.hosts.Len())
	for name, h := range reg.hosts.Scan {
		names[h.ID] = name
	}
	return names
}
