package access

import (
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// maxReturnable of an initiator's stale LUNs are remembered with their volumes.
const maxReturnable = 256

const staleRecords catalog.Records[staleLUNs] = "stale-luns" // by initiator's name

// staleLUNs are those that were taken from an initiator before it had logged out. It may still
// have a disk at each, with a filesystem mounted, so none may lead it to another volume. A new
// attachment is given another number. One that has such a number already, in the group or the host
// that the initiator moves to, is withheld from it until it has logged out.
//
// Nothing less than a logout will do. Linux retries a write after a unit attention, and on a rescan
// it reads the new volume's identifier into the old disk, and carries on.
type staleLUNs struct {
	LUNs lunSet `json:"luns"`
	// Returnable says what some of them led to, which may come back there. A restore changes the map.
	Returnable map[uint16]engine.MapID `json:"returnable,omitempty"`
	// Ports are the initiator's paths at the time, which are waited for after a restart.
	Ports []string `json:"ports,omitempty"`
}

func (s staleLUNs) withholds(at *attachment) bool {
	return at.protocol == block.ISCSI && s.LUNs.has(at.number) && s.Returnable[at.number] != at.subject.Contents()
}

// A withdrawal is part of a change: the records of the initiators whose stale LUNs it alters.
type withdrawal []withdrawn

type withdrawn struct {
	name  string
	from  *initiatorState
	stale staleLUNs
}

// withdraw plans for some initiators to lose some attachments.
func (reg *Registry) withdraw(names []string, lost []*attachment) (w withdrawal) {
	for _, name := range names {
		e := reg.initiators[name]
		if e == nil {
			continue
		}
		known := slices.DeleteFunc(slices.Clone(lost), func(at *attachment) bool {
			return at.protocol != block.ISCSI || !e.mayKnow(at) || e.stale.withholds(at)
		})
		if len(known) > 0 {
			w = append(w, withdrawn{name, e, e.stale.with(known, e.ports())})
		}
	}
	return w
}

func (s staleLUNs) with(lost []*attachment, ports []string) staleLUNs {
	next := staleLUNs{slices.Clone(s.LUNs), map[uint16]engine.MapID{}, ports}
	maps.Copy(next.Returnable, s.Returnable)
	for _, at := range lost {
		if next.LUNs.add(at.number); len(next.Returnable) < maxReturnable {
			next.Returnable[at.number] = at.subject.Contents()
		}
	}
	return next
}

// without is for a LUN that the initiator is known to have given up.
func (s staleLUNs) without(lun uint16) staleLUNs {
	next := staleLUNs{slices.Clone(s.LUNs), maps.Clone(s.Returnable), s.Ports}
	next.LUNs.remove(lun)
	delete(next.Returnable, lun)
	return next
}

// forGood is for a LUN whose attachment is gone, and so cannot come back.
func (w withdrawal) forGood(lun uint16) withdrawal {
	for _, each := range w {
		delete(each.stale.Returnable, lun)
	}
	return w
}

func (w withdrawal) put(t *engine.Txn) {
	for _, each := range w {
		staleRecords.Put(t, each.name, each.stale)
	}
}

func (w withdrawal) apply() {
	for _, each := range w {
		each.from.stale = each.stale
	}
}

// screen returns what is left of a host's units, for each of its names that may not have them all.
func (reg *Registry) screen(names []string, granted []*attachment, all units) map[string]units {
	screened := map[string]units{}
	for _, name := range names {
		e := reg.initiators[name]
		for _, at := range granted {
			if e == nil || !e.stale.withholds(at) {
				continue
			}
			if screened[name] == nil {
				screened[name] = maps.Clone(all)
			}
			delete(screened[name], at.number)
		}
	}
	return screened
}

// withheldAlerts has one alert for all the LUNs that are withheld, which names the first.
func (reg *Registry) withheldAlerts() []alert.Alert {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	for _, h := range reg.hosts.Values() {
		screened := h.view(block.ISCSI).screened
		for _, name := range h.IQNs {
			fewer, found := screened[name]
			if !found {
				continue
			}
			for _, at := range h.granted() {
				if at.protocol == block.ISCSI && fewer[at.number] == nil {
					return []alert.Alert{alert.New("lun_withheld", alert.Warning, "host %s does not get %s, because %s may still know LUN %d as another "+
						"volume: log that initiator out of all its sessions and in again, or detach the volume and attach it again",
						h.Name, at.subject.Name(), name, at.number)}
				}
			}
		}
	}
	return nil
}

func iqnsOf(hosts []*host) (names []string) {
	for _, h := range hosts {
		names = append(names, h.IQNs...)
	}
	return names
}

func without[T comparable](all, these []T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(one T) bool { return slices.Contains(these, one) })
}

// A lunSet has a bit for each LUN up to its highest, lowest bit first: 2 KiB at most.
type lunSet []byte

func (s *lunSet) has(lun uint16) bool { return int(lun/8) < len(*s) && (*s)[lun/8]&(1<<(lun%8)) != 0 }

func (s *lunSet) add(luns ...uint16) {
	for _, lun := range luns {
		s.grow(int(lun/8) + 1)
		(*s)[lun/8] |= 1 << (lun % 8)
	}
}

func (s *lunSet) remove(lun uint16) {
	if s.has(lun) {
		(*s)[lun/8] &^= 1 << (lun % 8)
	}
}

func (s *lunSet) addAll(other lunSet) {
	s.grow(len(other))
	for i, bits := range other {
		(*s)[i] |= bits
	}
}

func (s *lunSet) grow(length int) { *s = append(*s, make([]byte, max(0, length-len(*s)))...) }
