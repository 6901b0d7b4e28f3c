package scsi

import (
	"github.com/basalt-storage/basalt/controller/front/reserve"
)

// The service actions of PERSISTENT RESERVE OUT.
const (
	actionRegister = iota
	actionReserve
	actionRelease
	actionClear
	actionPreempt
	actionPreemptAndAbort
	actionRegisterAnyway
)

const reserveListSize = 24

func decodeReserveOut(c *Command) Sense {
	if c.op.action() == actionReserve && !reserve.Type(c.CDB[2]).Valid() { // which takes in the scope, always zero
		return invalidField(2)
	}
	if c.length = reserveListSize; be.Uint32(c.CDB[5:]) != reserveListSize {
		return senseParameterLength
	}
	return good
}

// reserveOut ignores two flags. Reservations always outlive a power cut, since losing a fence is
// never what a cluster wants, and the one target port is all the target ports.
func reserveOut(c *Command, p []byte) Sense {
	const namesOtherPorts = 0x08
	if len(p) < reserveListSize {
		return senseParameterLength
	}
	if p[20]&namesOtherPorts != 0 {
		return senseInvalidParameter
	}
	if sense := c.nexus.recheck(&c.lease, c.op.traits); sense != good {
		return sense
	}
	var before, after reserve.State
	c.nexus.beginReserving(c.unit)
	err := c.device.ChangeReservation(func(s reserve.State) (_ reserve.State, err error) {
		before = s
		after, err = c.act(s, reserve.Registrant{Port: c.nexus.port, Key: be.Uint64(p)}, be.Uint64(p[8:]))
		return after, err
	})
	c.nexus.endReserving(c.unit, &after, err == nil)
	if err == nil && c.op.action() == actionPreemptAndAbort {
		c.abortPreempted(&before, &after)
	}
	return senseOf(err, senseBusy)
}

func (c *Command) act(s reserve.State, by reserve.Registrant, key uint64) (reserve.State, error) {
	switch kind := reserve.Type(c.CDB[2]); c.op.action() {
	case actionRegister:
		return reserve.Register(s, by, key)
	case actionRegisterAnyway:
		by.Key = s.Key(by.Port)
		return reserve.Register(s, by, key)
	case actionReserve:
		return reserve.Reserve(s, by, kind)
	case actionRelease:
		return reserve.Release(s, by, kind)
	case actionClear:
		return reserve.Clear(s, by)
	default:
		return reserve.Preempt(s, by, key, kind)
	}
}

// beginReserving counts one of the nexus's own changes as under way. That is no news to it.
func (n *Nexus) beginReserving(u *unit) {
	n.mu.Lock()
	defer n.mu.Unlock()
	u.reserving++
}

// endReserving leaves as news what others have done since that change, or in its place.
func (n *Nexus) endReserving(u *unit, result *reserve.State, made bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if u.reserving--; made {
		u.reservation = result
	}
}

// abortPreempted is what makes a fence: when it returns, no write of the losers can still land.
func (c *Command) abortPreempted(before, after *reserve.State) {
	var revoked revocation
	c.nexus.target.eachNexus(func(other *Nexus) {
		if other == c.nexus || after.Since(before, other.port) != reserve.Preempted {
			return
		}
		for _, u := range append([]*unit{other.unitOf(c.info.WWN)}, other.dropped...) {
			if u != nil && u.wwn == c.info.WWN {
				revoked.revoke(u)
			}
		}
	})
	revoked.wait()
}

func decodeReserveIn(c *Command) Sense { return c.allow(uint32(be.Uint16(c.CDB[7:]))) }

// reserveIn makes a report of the generation, a length, and what describe returns.
func reserveIn(describe func(*reserve.State) []byte) func(*Command, []byte) Sense {
	return func(c *Command, p []byte) Sense {
		state := c.device.Reservation()
		body := describe(state)
		return c.report(p, append(be.AppendUint32(be.AppendUint32(nil, state.Generation), uint32(len(body))), body...))
	}
}

func describeKeys(s *reserve.State) (keys []byte) {
	for _, r := range s.Registrants {
		keys = be.AppendUint64(keys, r.Key)
	}
	return keys
}

func describeReservation(s *reserve.State) []byte {
	if s.Type == reserve.None {
		return nil
	}
	return append(be.AppendUint64(nil, s.Key(s.Holder)), 0, 0, 0, 0, 0, byte(s.Type), 0, 0)
}

func describeRegistrants(s *reserve.State) (list []byte) {
	const iscsiPort = 0x45
	for _, r := range s.Registrants {
		name := make([]byte, len(r.Port)&^3+4) // ends with a null, on a multiple of four
		copy(name, r.Port)
		descriptor := [28]byte{12: bit(s.Holds(r.Port), 1), 13: bit(s.Holds(r.Port), byte(s.Type)), 19: targetPort, 24: iscsiPort}
		be.PutUint64(descriptor[0:], r.Key)
		be.PutUint32(descriptor[20:], uint32(4+len(name)))
		be.PutUint16(descriptor[26:], uint16(len(name)))
		list = append(append(list, descriptor[:]...), name...)
	}
	return list
}

func reportReserveCapabilities(c *Command, p []byte) Sense {
	const (
		compatible, allTargetPorts, canPersist = 0x10, 0x04, 0x01
		typesValid, mayInspect, persists       = 0x80, 0x30, 0x01
	)
	return c.report(p, []byte{0, 8, compatible | allTargetPorts | canPersist, typesValid | mayInspect | persists, 0xea, 0x01, 0, 0})
}
