// Package reserve is the rules of persistent reservations (SPC-4), by which the hosts of a
// cluster fence each other off a volume. NVMe has the same ones, so it knows no protocol.
package reserve

import (
	"errors"
	"slices"
)

// MaxRegistrants is for a cluster of 32 hosts with four paths each.
const MaxRegistrants = 128

// The refusals.
var (
	ErrConflict  = errors.New("reservation conflict")
	ErrWrongType = errors.New("the reservation is of another type")
	ErrNoType    = errors.New("there is no such type of reservation")
	ErrNoVictim  = errors.New("no key to preempt")
	ErrTooMany   = errors.New("no room for another registration")
)

// Type says whom a reservation keeps out, and from what. The values are SCSI's.
type Type uint8

// The types.
const (
	None                           Type = 0
	WriteExclusive                 Type = 1
	ExclusiveAccess                Type = 3
	WriteExclusiveRegistrantsOnly  Type = 5
	ExclusiveAccessRegistrantsOnly Type = 6
	WriteExclusiveAllRegistrants   Type = 7
	ExclusiveAccessAllRegistrants  Type = 8
)

var typeNames = map[Type]string{
	None:                           "none",
	WriteExclusive:                 "write_exclusive",
	ExclusiveAccess:                "exclusive_access",
	WriteExclusiveRegistrantsOnly:  "write_exclusive_registrants_only",
	ExclusiveAccessRegistrantsOnly: "exclusive_access_registrants_only",
	WriteExclusiveAllRegistrants:   "write_exclusive_all_registrants",
	ExclusiveAccessAllRegistrants:  "exclusive_access_all_registrants",
}

func (t Type) String() string { return typeNames[t] }

// Valid reports whether a reservation can be of this type.
func (t Type) Valid() bool { return t != None && typeNames[t] != "" }

func (t Type) admitsRegistrants() bool { return t >= WriteExclusiveRegistrantsOnly }
func (t Type) heldByAll() bool         { return t >= WriteExclusiveAllRegistrants }

func (t Type) guardsReads() bool {
	return t == ExclusiveAccess || t == ExclusiveAccessRegistrantsOnly || t == ExclusiveAccessAllRegistrants
}

// A Registrant is one path of one host, and the key that it goes by.
type Registrant struct {
	Port string `json:"port"`
	Key  uint64 `json:"key"`
}

// State is a volume's registrations and reservation. A change returns another State and leaves
// this one as it is, so that commands can consult it without a lock.
type State struct {
	Generation  uint32       `json:"generation"`
	Registrants []Registrant `json:"registrants"`
	Type        Type         `json:"type,omitempty"`
	Holder      string       `json:"holder,omitempty"` // empty if all registrants hold it

	// These count the events that registrants are told of: see Since.
	releases, clears uint32
}

// Key returns a port's key, which is zero if it is not registered.
func (s *State) Key(port string) uint64 {
	for _, r := range s.Registrants {
		if r.Port == port {
			return r.Key
		}
	}
	return 0
}

// Holds reports whether port is a holder of the reservation.
func (s *State) Holds(port string) bool {
	return s.Type != None && s.Holder == port || s.Type.heldByAll() && s.Key(port) != 0
}

// Admits reports whether there is a reservation, and port is on the inside of it.
func (s *State) Admits(port string) bool {
	return s.Holds(port) || s.Type.admitsRegistrants() && s.Key(port) != 0
}

// MayRead reports whether the reservation lets port read.
func (s *State) MayRead(port string) bool { return !s.Type.guardsReads() || s.Admits(port) }

// MayWrite reports whether the reservation lets port write.
func (s *State) MayWrite(port string) bool { return s.Type == None || s.Admits(port) }

// News is what a registrant must be told of the changes that others have made.
type News uint8

// The news.
const (
	NoNews News = iota
	Released
	Preempted
	Cleared
)

// Since returns the news for a port that last saw before.
func (s *State) Since(before *State, port string) News {
	switch {
	case before.Key(port) == 0:
		return NoNews
	case s.clears != before.clears:
		return Cleared
	case s.Key(port) == 0:
		return Preempted
	case s.releases != before.releases:
		return Released
	}
	return NoNews
}

func (s *State) remove(doomed func(Registrant) bool) {
	s.Registrants = slices.DeleteFunc(slices.Clone(s.Registrants), doomed)
	if s.Type != None && !slices.ContainsFunc(s.Registrants, func(r Registrant) bool { return s.Holds(r.Port) }) {
		s.release()
	}
}

func (s *State) grant(port string, t Type) {
	if s.Type, s.Holder = t, port; t.heldByAll() {
		s.Holder = ""
	}
}

func (s *State) release() {
	if s.Type.admitsRegistrants() {
		s.releases++
	}
	s.Type, s.Holder = None, ""
}
