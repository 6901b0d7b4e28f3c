package iscsi

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// logInAs uses another initiator's ISID.
func (f *fixture) logInAs(other *initiator) *initiator {
	i := f.dial()
	i.isid = other.isid
	i.offer(normalNames)
	i.expectLogin(0)
	return i
}

func TestClonesThatOustEachOtherAreReported(t *testing.T) {
	f := start(t)
	i := f.logIn()
	for range 2 * contestedAfter { // one machine, which leaves before it comes back
		i.send(i.request(opLogout, flagFinal), nil)
		i.expect(opLogoutResponse)
		i = f.logInAs(i)
	}
	for range contestedAfter {
		if contests := f.server.Contests(); len(contests) > 0 {
			t.Fatalf("too soon: %v", contests)
		}
		clone := f.logInAs(i)
		i.expectClosed()
		i = clone
	}
	if got, want := f.server.Contests(), []block.Contest{{Initiator: testHost, Addresses: []string{"127.0.0.1"}}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAContestEndsAndTheirNumberIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all takeovers
		for n := range 2 * maxSessions {
			name := sessionName{initiator: testHost}
			be.PutUint32(name.isid[:], uint32(n))
			for range contestedAfter {
				all.note(name, "192.0.2.2", "192.0.2.1")
			}
		}
		if found := all.contests(); len(found) != maxSessions || !reflect.DeepEqual(found[0].Addresses, []string{"192.0.2.1", "192.0.2.2"}) {
			t.Fatalf("%d contests, the first %v", len(found), found[0])
		}
		time.Sleep(takeoverMemory + time.Second)
		if len(all.contests()) > 0 || all.note(sessionName{initiator: testHost}, "", "") != 1 || len(all.recent) != 1 {
			t.Errorf("%d are still remembered", len(all.recent))
		}
	})
}
