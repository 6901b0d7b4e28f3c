package reserve

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// libiscsi's tests check who may read and write under each type, but hardly preempt.

func TestPreempt(t *testing.T) {
	a, b, twin, c := Registrant{"a", 1}, Registrant{"b", 2}, Registrant{"b2", 2}, Registrant{"c", 3}
	all := []Registrant{a, b, twin, c}
	for name, test := range map[string]struct {
		held   Type
		victim uint64
		err    error
		left   []Registrant
		holder string
	}{
		"the holder, by all its paths": {WriteExclusive, 2, nil, []Registrant{a, c}, "a"},
		"a bystander":                  {WriteExclusive, 3, nil, []Registrant{a, b, twin}, "b"},
		"nobody":                       {WriteExclusive, 9, ErrConflict, all, "b"},
		"zero":                         {WriteExclusive, 0, ErrNoVictim, all, "b"},
		"all registrants":              {WriteExclusiveAllRegistrants, 0, nil, []Registrant{a}, "a"},
		"one of all registrants":       {WriteExclusiveAllRegistrants, 2, nil, []Registrant{a, c}, ""},
	} {
		before, _ := Reserve(State{Registrants: all}, b, test.held)
		after, err := Preempt(before, a, test.victim, ExclusiveAccess)
		if !errors.Is(err, test.err) || !slices.Equal(after.Registrants, test.left) || after.Holder != test.holder || after.Type == None {
			t.Errorf("%s: %+v, %v", name, after, err)
		}
	}
}

func TestAnyActionsLeaveASoundState(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var s State
	for range 20_000 {
		by, key := Registrant{fmt.Sprint(random.IntN(4)), random.Uint64N(3)}, random.Uint64N(3)
		kind := []Type{1, 3, 5, 6, 7, 8}[random.IntN(6)]
		before := s
		before.Registrants = slices.Clone(s.Registrants)
		next, err := []func() (State, error){
			func() (State, error) { return Register(s, by, key) },
			func() (State, error) { return Reserve(s, by, kind) },
			func() (State, error) { return Release(s, by, kind) },
			func() (State, error) { return Preempt(s, by, key, kind) },
		}[random.IntN(4)]()
		if !reflect.DeepEqual(s, before) || err != nil && !reflect.DeepEqual(next, before) {
			t.Fatalf("%+v was changed in place, or by a refusal: %v", before, err)
		}
		if held := slices.ContainsFunc(next.Registrants, func(r Registrant) bool { return next.Holds(r.Port) }); held != (next.Type != None) {
			t.Fatalf("%+v became %+v", s, next)
		}
		s = next
	}
}

func TestRegistrantsAreLimited(t *testing.T) {
	var s State
	var err error
	for n := range MaxRegistrants + 1 {
		s, err = Register(s, Registrant{Port: fmt.Sprint(n)}, 1)
	}
	if !errors.Is(err, ErrTooMany) || len(s.Registrants) != MaxRegistrants {
		t.Errorf("%d registrants, %v", len(s.Registrants), err)
	}
}
