package nvme

import (
	"testing"

	"github.com/basalt-storage/basalt/test/nvmehost"
)

func TestOnlyAHostThatFindsTheDiskAnewIsSparedTheNewsOfLostWrites(t *testing.T) {
	for name, c := range map[string]struct {
		isNew, hasOldPath, spared bool
		firstRead                 int64
	}{
		"restarted":            {isNew: true, spared: true},
		"reconnected":          {},
		"by a new path":        {isNew: true, firstRead: 4096},
		"with an old path too": {isNew: true, hasOldPath: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.volume.Lost.Store(true)
			if c.hasOldPath {
				r.queue()
			}
			path := r.connect(nvmehost.Options{}, 0)
			if c.isNew {
				r.expect(path.Admin, nvmehost.GetLog(logEffects, 0, pageSize), 0)
			}
			r.ok(path.Admin.Must(nvmehost.SetFeature(featureQueues, 0)))
			r.ok(path.AddQueue())
			r.expect(path.Admin, nvmehost.GetLog(logEffects, 0, pageSize), 0) // as a tool may
			q, want := path.Queues[0], uint16(writeFault&^final)
			if c.spared {
				want = 0
			}
			r.expect(q, r.Read(make([]byte, 512), c.firstRead), 0)
			r.expect(q, r.Read(make([]byte, 512), 0), 0)
			r.expect(q, r.Write(r.data(512), 0), 0)
			fua := r.Write(r.data(512), 0)
			fua.Words[12] |= 1 << 30
			r.expect(q, fua, want)
			for _, status := range []uint16{want, 0} {
				if r.volume.Lost.Load() == c.spared {
					t.Fatal("the host counts as told too early, or too late")
				}
				r.expect(q, &nvmehost.Command{Words: [16]uint32{0: opFlush, 1: 1}}, status)
			}
			if r.volume.Lost.Load() {
				t.Error("the host has yet to be told")
			}
		})
	}
}
