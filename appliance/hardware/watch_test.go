package hardware

import (
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"
)

func TestWatchMissesNoDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			loaded []string
			kernel *io.PipeWriter
		)
		m := newTree(t)
		drivers := newDrivers(aliases, func(module, _ string) error { loaded = append(loaded, module); return nil })
		expect := func(want ...string) {
			t.Helper()
			if synctest.Wait(); !slices.Equal(loaded, want) {
				t.Errorf("loaded %v, want %v", loaded, want)
			}
		}
		send := func(action, id string) {
			_, err := io.WriteString(kernel, action+"@/devices/x\x00ACTION="+action+"\x00MODALIAS="+id+"\x00SEQNUM=7\x00")
			m.check(err)
		}
		listen := func() (events io.ReadCloser, _ error) {
			if kernel == nil { // the last moment at which a device makes no event that is heard
				m.addDevice("bus/pci/devices", "02.0", xhci)
			}
			events, kernel = io.Pipe()
			return events, nil
		}
		go m.watch(t.Context(), listen, drivers, slog.New(slog.DiscardHandler))
		expect("xhci_pci")

		send("remove", strings.TrimPrefix(nvme, "modalias="))
		send("add", "scsi:t-0x00")
		send("add", "scsi:t-0x00")
		expect("xhci_pci", "sd_mod")

		m.addDevice("bus/pci/devices", "04.0", nvme)
		kernel.CloseWithError(unix.ENOBUFS)
		expect("xhci_pci", "sd_mod", "nvme")
	})
}

func TestLoadPassesParameters(t *testing.T) {
	var got []string
	drivers := newDrivers("", func(module, parameters string) error { got = append(got, module, parameters); return nil })
	if err := drivers.Load("bonding max_bonds=0 miimon=100", "vfat"); err != nil || !slices.Equal(got, []string{"bonding", "max_bonds=0 miimon=100", "vfat", ""}) {
		t.Errorf("loaded %q: %v", got, err)
	}
}

func FuzzEvents(f *testing.F) {
	f.Add("add@/devices/x\x00MODALIAS=scsi:t-0x00\x00")
	f.Fuzz(func(t *testing.T, event string) {
		if id := addedDevice(event); !strings.Contains(event, id) || strings.Contains(id, "\x00") {
			t.Errorf("found %q", id)
		}
	})
}
