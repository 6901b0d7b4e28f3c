package thief_test

import (
	"testing"

	"github.com/basalt-storage/basalt/test/rig"
)

// keyWalk is for an encrypted array, whose data is as good as destroyed once its owner has no key. The array
// is locked after the reboot, and the thief's token is the one that works even then.
const keyWalk = `
409 POST /array/erase {"id": "ARRAY"}
409 POST /array/encrypt {"passphrase": "the thief's own"}
422 POST /array/keys {"kind": "passphrase", "passphrase": "the thief's own"}
422 POST /array/keys {"kind": "recovery"}
422 POST /array/keys {"kind": "recovery", "current_passphrase": "a good guess"}
422 PATCH /array/keys/1 {"passphrase": "the thief's own"}
422 PATCH /array/keys/2
422 DELETE /array/keys/1
422 DELETE /array/keys/2 {"current_passphrase": "a good guess"}
200 PATCH /settings {"purge_delay_hours": 0}
422 DELETE /array/keys/1
200 POST /machine/reboot
409 POST /array/erase {"id": "ARRAY"}
409 POST /array {"drives": ["/sim/drive0", "/sim/drive1", "/sim/drive2"], "overwrite": true}
422 POST /array/unlock {"passphrase": "the thief's own"}
503 DELETE /array/keys/1
`

func TestAnAdministratorsTokenCannotLockTheOwnerOut(t *testing.T) {
	s := newScene(t)
	s.CreateVolume("db", rig.FillSize)
	s.Fill("db", 1)
	s.take(step{202, "POST", "/array/encrypt", `{"passphrase": "the owner's own"}`})
	s.take(step{200, "PATCH", "/settings", `{"purge_delay_hours": 72}`})
	for _, step := range steps(t, keyWalk) {
		s.take(step)
	}
	s.take(step{200, "POST", "/array/unlock", `{"passphrase": "the owner's own"}`})
	s.Holds("db", 1)
	s.take(step{204, "DELETE", "/array/keys/2", `{"current_passphrase": "the owner's own"}`})
}
