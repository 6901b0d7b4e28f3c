package reserve

import "slices"

// In each action, by is the port that asks and the key that it claims to have.

func (s *State) knows(by Registrant) bool { return by.Key != 0 && s.Key(by.Port) == by.Key }

// Register gives a port a key or, if that is zero, removes it.
func Register(s State, by Registrant, key uint64) (State, error) {
	at := slices.Index(s.Registrants, by)
	switch {
	case s.Key(by.Port) != by.Key:
		return s, ErrConflict
	case key == 0 && at < 0:
		return s, nil
	case key == 0:
		s.remove(func(r Registrant) bool { return r == by })
	case at >= 0:
		s.Registrants = slices.Clone(s.Registrants)
		s.Registrants[at].Key = key
	case len(s.Registrants) >= MaxRegistrants:
		return s, ErrTooMany
	default:
		s.Registrants = append(slices.Clip(s.Registrants), Registrant{by.Port, key})
	}
	s.Generation++
	return s, nil
}

// Reserve takes the reservation, if there is none.
func Reserve(s State, by Registrant, t Type) (State, error) {
	if !s.knows(by) || s.Type != None && (s.Type != t || !s.Holds(by.Port)) {
		return s, ErrConflict
	}
	s.grant(by.Port, t)
	return s, nil
}

// Release gives the reservation up. From a registrant that does not hold it, it does nothing.
func Release(s State, by Registrant, t Type) (State, error) {
	switch {
	case !s.knows(by):
		return s, ErrConflict
	case !s.Holds(by.Port):
		return s, nil
	case s.Type != t:
		return s, ErrWrongType
	}
	s.release()
	return s, nil
}

// Clear removes the reservation and every registration.
func Clear(s State, by Registrant) (State, error) {
	if !s.knows(by) {
		return s, ErrConflict
	}
	return Wipe(s), nil
}

// Wipe is Clear for an administrator, who needs no key.
func Wipe(s State) State { return State{Generation: s.Generation + 1, clears: s.clears + 1} }

// Preempt removes the registrants whose key is victim, and takes over the reservation if that is
// theirs. Only then does the type matter. A reservation of all registrants has the key zero.
func Preempt(s State, by Registrant, victim uint64, t Type) (State, error) {
	isVictim := func(r Registrant) bool { return r.Key == victim || victim == 0 }
	switch {
	case !s.knows(by):
		return s, ErrConflict
	case s.Type != None && victim == s.Key(s.Holder):
		if !t.Valid() {
			return s, ErrNoType
		}
		if s.Type != t {
			s.releases++
		}
		s.grant(by.Port, t)
		s.remove(func(r Registrant) bool { return isVictim(r) && r != by })
	case victim == 0:
		return s, ErrNoVictim
	case !slices.ContainsFunc(s.Registrants, isVictim):
		return s, ErrConflict
	default:
		s.remove(isVictim)
	}
	s.Generation++
	return s, nil
}
