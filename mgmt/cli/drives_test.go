package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/test/rig"
)

// bays is the real API over eight blank drives. Drive n has the serial number SNn, and is in the slot bayn.
type bays struct {
	*rig.Rig
	url    string
	lights sync.Map
}

func newBays(t *testing.T) *bays {
	b := &bays{Rig: rig.NewBlank(t, 0)}
	b.Stop()
	const count = 8
	for n := range count {
		b.Plug(b.Power.NewDrive(rig.Slot(n), engine.MinDriveSize))
		b.Reports.Store(rig.Slot(n), drives.SelfReport{Nameplate: drives.Nameplate{Serial: fmt.Sprint("SN", n), Slot: fmt.Sprint("bay", n)}, Locate: new(false)})
	}
	b.Adjust = func(c *controller.Config) {
		c.Drives.SetLight = func(slot string, on bool) error {
			if slot == "bay0" {
				return errors.New("no bulb")
			}
			b.lights.Store(slot, on)
			return nil
		}
	}
	b.Start()
	log := slog.New(slog.DiscardHandler)
	server := httptest.NewServer(api.New(api.Config{
		Controller: b.Controller, Authority: auth.New("secret", "", log), Log: log, Portal: func(block.Protocol) string { return "127.0.0.1:0" },
	}))
	t.Cleanup(server.Close)
	b.url = server.URL
	b.Eventually("the serial numbers", func() bool { return strings.Count(b.run("drive list"), "SN") == count })
	return b
}

// run returns what a command prints, and then its error.
func (b *bays) run(line string) string {
	command, err := parser(b.T).Parse(strings.Fields(line))
	b.OK(err)
	var out strings.Builder
	if err := command.Run(NewSession(b.T.Context(), Options{URL: b.url, Token: "secret", Yes: true}, &out)); err != nil {
		fmt.Fprint(&out, "error: ", err)
	}
	return out.String()
}

func (b *bays) expect(line, words string) {
	b.T.Helper()
	if got := b.run(line); !strings.Contains(got, words) || strings.Contains(got, "error: ") != strings.HasPrefix(words, "error: ") {
		b.T.Fatalf("%s gives %q, want %q", line, got, words)
	}
}

func TestDrivesAreGivenBySerialNumber(t *testing.T) {
	b := newBays(t)
	b.expect("array format SN0 SN1 SN2 SN3 SN4", "healthy")
	b.expect("drive add sn5", rig.Slot(5))
	b.expect("drive add SN9", `error: path: no drive in sight has the serial number or the name "SN9"`)
	b.expect("drive replace SN1 SN6", "")
	b.expect("drive remove SN2", "")
	b.expect("drive remove SN7", `error: the array has no drive "SN7"`)
	var members []string
	for _, d := range b.Rooms().Members.List() {
		members = append(members, d.Serial)
	}
	slices.Sort(members)
	if got := strings.Join(members, " "); got != "SN0 SN3 SN4 SN5 SN6" {
		t.Errorf("the members are %s", got)
	}
}

func TestADriveIsLocatedByAnyOfItsNames(t *testing.T) {
	b := newBays(t)
	for name, slot := range map[string]string{"sn1": "bay1", "drive2": "bay2", rig.Slot(3): "bay3"} {
		b.expect("drive locate "+name, slot+" (lit)")
		if on, _ := b.lights.Load(slot); on != true {
			t.Errorf("%s has not lit %s", name, slot)
		}
		b.expect("drive locate --off "+name, slot)
		if on, _ := b.lights.Load(slot); on != false {
			t.Errorf("%s has left %s lit", name, slot)
		}
	}
	b.expect("drive locate SN0", "error: the light of slot bay0 cannot be set: no bulb")
	b.expect("drive locate /elsewhere/drive1", "error: 0 drives have the path /elsewhere/drive1")
}
