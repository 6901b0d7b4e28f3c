package update

import (
	"bytes"
	"io"
	"testing"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/controller/refusal"
)

func ignorant(t *testing.T) io.Reader {
	packed, err := bundle.PackWith(nil, "v0", bundle.Seal{Signer: testKey(1)}, bundle.File{Name: bundle.Script, Content: []byte("boot")})
	if err != nil {
		t.Fatal(err)
	}
	return bytes.NewReader(packed)
}

func TestAFirmwareThatIgnoresThePurgeDelayIsNotInstalledUnderIt(t *testing.T) {
	withRig(t, func(r *rig) {
		r.config.Guarded = func() bool { return true }
		r.mustInstall(signed(t, "v2"))
		r.expectRefusal(ignorant(t), refusal.Conflict, "purge delay")
		r.expect("staged", "v1", "v2")

		asked := 0
		r.config.Guarded = func() bool { asked++; return asked > 1 } // it is set during the upload
		r.expectRefusal(ignorant(t), refusal.Conflict, "purge delay")
		r.boot()
		r.expect("confirmed", "v1", "")
	})
}

func TestNoPurgeDelayIsSetWhileARebootCouldStartSuchAFirmware(t *testing.T) {
	withRig(t, func(r *rig) {
		expect := func(when string, possible bool) {
			t.Helper()
			if err := r.CheckPurgeDelay(); (err == nil) != possible {
				t.Errorf("%s: %v", when, err)
			}
		}
		expect("with an empty spare", true)
		r.mustInstall(ignorant(t))
		expect("while it is staged", false)
		r.boot()
		r.judge()
		r.mustInstall(signed(t, "v2"))
		r.boot()
		expect("while it is the way back", false)
		r.judge()
		expect("once it is superseded", true)
	})
}
