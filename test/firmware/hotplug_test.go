package firmware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	swapDriveSize = 256 << 20
	loadSize      = 4 << 20
)

// In this test a drive's serial number is also its id in QEMU, and the key to its file.
func TestDrivesAreSwappedUnderLoad(t *testing.T) {
	t.Parallel()
	harness.Require(t, "qemu-img", "mke2fs", "cp", "cmp")
	blanks, err := vm.BlankDrives(t.TempDir(), 7, swapDriveSize)
	must(t, err)
	files := map[string]string{}
	for i, serial := range []string{"N0", "N1", "N2", "V0", "USED", "S0", "S1"} {
		files[serial] = blanks[i]
	}
	run := func(tool string, args ...string) {
		t.Helper()
		_, err := harness.Run(t.Context(), tool, args...)
		must(t, err)
	}
	used := files["USED"]
	run("mke2fs", "-q", "-t", "ext4", used)
	run("cp", "--sparse=always", used, used+".before")

	m := powerOnWithBays(t, files)
	m.awaitReady()
	m.format()
	m.expectDescriptions()
	m.expectRefusals()
	m.reseatIdleMember(files)

	load := m.startLoad()
	m.swapTwice(files, load)
	load.stop()

	t.Log("parity is whole again, and two of the first drives can go")
	if job, err := m.RunJob(m.step(), http.MethodPost, "/array/scrub", nil); err != nil || job.Scrub.Repaired+job.Scrub.Lost > 0 {
		t.Errorf("the scrub: %+v, %v", job, err)
	}
	m.emptyCache()
	m.command("device_del N1", "device_del N2")
	m.awaitDrive("N1", "missing")
	m.awaitDrive("N2", "missing")
	must(t, load.compare(m.step()))
	run("cmp", used, used+".before")
}

// powerOnWithBays gives the machine four hot-plug ports, of which the last is empty.
func powerOnWithBays(t *testing.T, files map[string]string) *machine {
	server := assemble(t, 0)
	for port := range 4 {
		server.Extra = append(server.Extra, "-device", fmt.Sprintf("pcie-root-port,id=port%d,chassis=%d", port, port+1))
	}
	for serial, device := range map[string]string{
		"N0": "nvme,bus=port0", "N1": "nvme,bus=port1", "N2": "nvme,bus=port2", "V0": "virtio-blk-pci", "USED": "ide-hd,bus=ide.2",
	} {
		server.Extra = append(server.Extra, "-drive", backend(serial, files[serial]), "-device", frontend(serial, device))
	}
	token := giveToken(t, &server)
	return powerOn(t, server, token)
}

func (m *machine) expectDescriptions() {
	m.awaitDrive("V0", "online")
	if d := m.awaitDrive("N0", "online"); d.Model != "QEMU NVMe Ctrl" || d.Temperature != 50 || d.Limit != 70 || d.Wear == nil || *d.Wear != 0 {
		m.t.Errorf("the NVMe drive is %+v", d)
	}
	if d := m.awaitDrive("USED", "foreign"); d.Model != "QEMU HARDDISK" || d.Temperature != 31 {
		m.t.Errorf("the SATA drive is %+v", d)
	}
}

func (m *machine) reseatIdleMember(files map[string]string) {
	m.t.Log("an idle member is missed, and returns by itself")
	before := m.awaitDrive("N1", "online")
	m.command("device_del N1")
	m.awaitDrive("N1", "missing")
	m.plug("N1", files["N1"], "nvme,bus=port1")
	m.awaitWhole() // a list of drives would look for it
	if after := m.awaitDrive("N1", "online"); after.ID != before.ID {
		m.t.Errorf("%+v came back as %+v", before, after)
	}
}

func (m *machine) swapTwice(files map[string]string, load *hostLoad) {
	m.t.Log("under load, an NVMe drive dies, and its successor needs a driver that is not loaded")
	// QEMU takes a PCI device away only once the guest has let it go, so the medium goes first.
	m.command("drive_del N0-file", "device_del N0")
	m.awaitDrive("N0", "missing")
	m.emptyCache()
	m.command("device_add virtio-scsi-pci,id=adapter,bus=port3")
	m.plug("S0", files["S0"], "scsi-hd,bus=adapter.0")
	first := m.replace("N0", "S0")
	load.awaitRound()

	m.t.Log("a SCSI drive goes without warning, and its successor gets its name")
	m.command("device_del S0")
	m.awaitDrive("S0", "missing")
	m.emptyCache()
	load.awaitRound()
	m.awaitDrive("S0", "missing") // by the end of this list, the drive has been closed
	m.plug("S1", files["S1"], "scsi-hd,bus=adapter.0")
	if second := m.replace("S0", "S1"); second.Path != first.Path {
		m.t.Errorf("%s is still taken: the new drive is %s", first.Path, second.Path)
	}
	load.awaitRound()
}

func backend(serial, file string) string {
	return fmt.Sprintf("if=none,id=%s-file,format=raw,werror=report,file=%s", serial, file)
}

func frontend(serial, device string) string {
	return fmt.Sprintf("%s,id=%s,serial=%[2]s,drive=%[2]s-file", device, serial)
}

func (m *machine) plug(serial, file, device string) {
	m.command("drive_add 0 "+backend(serial, file), "device_add "+frontend(serial, device))
}

type listedDrive struct {
	ID, Path, State, Model, Serial string

	Wear        *int `json:"wear_percent"`
	Temperature int  `json:"temperature_celsius"`
	Limit       int  `json:"temperature_limit_celsius"`
}

func (m *machine) awaitDrive(serial, state string) (found listedDrive) {
	m.t.Helper()
	ctx := m.step()
	must(m.t, harness.Eventually(ctx, func() error {
		var list struct{ Items []listedDrive }
		err := m.Do(ctx, http.MethodGet, "/drives", nil, &list)
		for _, found = range list.Items {
			if found.Serial == serial && found.State == state {
				return nil
			}
		}
		return errors.Join(err, fmt.Errorf("%s is not %s among %+v", serial, state, list.Items))
	}))
	return found
}

// emptyCache sends the next reads to the drives. Any change of the cache's block size does that.
func (m *machine) emptyCache() {
	m.t.Helper()
	for _, size := range []int{2048, 4096} {
		must(m.t, m.Set(m.step(), harness.Object{"cache_block_bytes": size}))
	}
}

func (m *machine) awaitWhole() {
	m.t.Helper()
	ctx := m.step()
	must(m.t, harness.Eventually(ctx, func() error {
		if array, err := m.Array(ctx); err != nil || array.State != "healthy" || len(array.MissingDrives) > 0 {
			return errors.Join(err, fmt.Errorf("the array is %+v", array))
		}
		return nil
	}))
}

// expectRefusals tries to add the drive with a filesystem, and the boot medium, which is the other SATA disk.
func (m *machine) expectRefusals() {
	foreign := m.awaitDrive("USED", "foreign").Path
	err := m.Do(m.step(), http.MethodPost, "/drives", harness.Object{"path": foreign}, nil)
	if harness.StatusOf(err) != http.StatusConflict {
		m.t.Errorf("adding a drive with a filesystem: %v", err)
	}
	medium := map[string]string{"/dev/sda": "/dev/sdb", "/dev/sdb": "/dev/sda"}[foreign]
	for _, path := range []string{medium, medium + "1"} {
		err = m.Do(m.step(), http.MethodPost, "/drives", harness.Object{"path": path, "overwrite": true}, nil)
		if err == nil || !strings.Contains(err.Error(), path+" is not one of this machine's data drives") {
			m.t.Errorf("adding the boot medium: %v", err)
		}
	}
}

// replace takes both drives by their serial numbers, and returns the new member.
func (m *machine) replace(old, blank string) listedDrive {
	m.t.Helper()
	_, err := m.RunJob(m.step(), http.MethodPost, "/drives/"+old+"/replace", harness.Object{"path": m.awaitDrive(blank, "blank").Serial})
	must(m.t, err)
	m.awaitWhole()
	var alerts struct{ Items []harness.Object }
	if err := m.Do(m.step(), http.MethodGet, "/alerts", nil, &alerts); err != nil || len(alerts.Items) > 0 {
		m.t.Errorf("after the replacement: %v, %v", alerts.Items, err)
	}
	return m.awaitDrive(blank, "online")
}

// A hostLoad writes one volume with new data again and again. Each time it compares that
// volume, and another that was written once, with the files that they came from.
type hostLoad struct {
	m           *machine
	still, busy copiedFile
	rounds      atomic.Uint64
	stopping    atomic.Bool
	ended       context.Context
}

var errLoadStopped = errors.New("the load was stopped")

type copiedFile struct {
	harness.Disk
	path string
}

func (f copiedFile) write(ctx context.Context, seed uint64) error {
	stream, err := realdata.New(realdata.Options{Seed: seed})
	if err != nil {
		return err
	}
	data := make([]byte, loadSize)
	stream.Fill(data, 0)
	if err := os.WriteFile(f.path, data, 0o600); err != nil {
		return err
	}
	return f.WriteImage(ctx, f.path)
}

func (m *machine) startLoad() *hostLoad {
	provision := func(name string) copiedFile {
		disk, err := m.Provision(m.step(), name, loadSize)
		must(m.t, err)
		return copiedFile{disk, filepath.Join(m.t.TempDir(), name)}
	}
	ended, end := context.WithCancelCause(m.t.Context())
	l := &hostLoad{m: m, still: provision("still"), busy: provision("busy"), ended: ended}
	must(m.t, l.still.write(m.step(), 0))
	go func() {
		var err error
		for ; err == nil && !l.stopping.Load(); l.rounds.Add(1) {
			ctx, cancel := context.WithTimeout(ended, patience)
			err = errors.Join(l.busy.write(ctx, l.rounds.Load()+1), l.compare(ctx))
			cancel()
		}
		end(cmp.Or(err, errLoadStopped))
	}()
	l.awaitRound()
	return l
}

func (l *hostLoad) compare(ctx context.Context) error {
	return errors.Join(l.still.CompareImage(ctx, l.still.path), l.busy.CompareImage(ctx, l.busy.path))
}

func (l *hostLoad) awaitRound() {
	l.m.t.Helper()
	before := l.rounds.Load()
	must(l.m.t, harness.Eventually(l.ended, func() error {
		if l.rounds.Load() == before {
			return errors.New("the load has not finished another round")
		}
		return nil
	}))
}

func (l *hostLoad) stop() {
	l.m.t.Helper()
	l.stopping.Store(true)
	if <-l.ended.Done(); !errors.Is(context.Cause(l.ended), errLoadStopped) {
		l.m.t.Fatalf("the host saw an error: %v", context.Cause(l.ended))
	}
	l.m.t.Logf("the load made %d rounds", l.rounds.Load())
}
