package web_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/test/harness"
)

// overheatAnHourAgo makes an array, by a clock that is an hour behind, and stops it once a drive has been too hot.
func overheatAnHourAgo(t *testing.T, paths []string) {
	c, err := controller.Open(controller.Config{
		Memory: 256 << 20, Log: slog.New(slog.DiscardHandler),
		Time: clock.Source{Now: func() time.Time { return time.Now().Add(-time.Hour) }, Uptime: clock.Uptime},
		Drives: drives.Config{
			Candidates: func() ([]string, error) { return slices.Clone(paths), nil },
			Describe: func(path string) (report drives.SelfReport) {
				if path == paths[0] {
					report.Serial, report.Temperature = "S6EK01", new(85)
				}
				return report
			},
		},
	})
	must(t, err)
	defer func() { must(t, c.Close()) }()
	must(t, c.Drives.Format(drives.FormatSpec{}))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, harness.Eventually(ctx, func() error {
		if !slices.ContainsFunc(c.Events.All(events.Filter{}), func(e events.Event) bool { return e.Alert == "drive_hot" }) {
			return errors.New("the heat has not been noticed")
		}
		return nil
	}))
}

// giveVolume makes a host, with a volume of its own.
func giveVolume(t *testing.T, array *harness.Client, host, volume string) harness.Disk {
	status, err := array.Array(t.Context())
	must(t, err)
	disk := harness.Disk{Portal: array.Portal, Target: status.IQN, Initiator: "iqn.2026-01.com.example:" + host}
	must(t, array.Do(t.Context(), http.MethodPost, "/hosts", harness.Object{"name": host, "iqns": []string{disk.Initiator}}, nil))
	must(t, array.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": volume, "size": "1GiB"}, nil))
	must(t, array.Do(t.Context(), http.MethodPost, "/volumes/"+volume+"/attachments", harness.Object{"host": host}, &disk)) // for its LUN
	return disk
}

// keepReading makes so many reads, again and again, until the function that it returns is called.
func keepReading(t *testing.T, disk harness.Disk, reads int) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var working sync.WaitGroup
	working.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
			// It is killed at the end. If it fails before, the test misses its traffic.
			_, _ = harness.Run(ctx, "qemu-img", "bench", "-c", fmt.Sprint(reads), "-d", "4", "--image-opts", disk.ImageOpts())
		}
	})
	return func() { cancel(); working.Wait() }
}

// seeRows waits for the first rows of a table to match, in order.
func (b *browser) seeRows(table string, rows ...string) {
	b.t.Helper()
	wanted := regexp.MustCompile(`^\s*` + strings.Join(rows, `.*\n\s*`))
	b.await(table+" tbody", wanted.String(), wanted.MatchString)
}

// Each answer is reached from the dashboard by clicks alone, and by no more than two.
func TestTheDashboardLeadsToWhoWhatAndWhen(t *testing.T) {
	harness.Require(t, "chromium", "qemu-img")
	var paths []string
	for n := range 4 {
		paths = append(paths, blankDrive(t, filepath.Join(t.TempDir(), fmt.Sprint("nvme", n, "n1")), driveSize))
	}
	overheatAnHourAgo(t, paths)

	const token = "the-token-of-this-test"
	n, err := node.Start(node.Config{
		Drives: func() ([]string, error) { return slices.Clone(paths), nil },
		Memory: 512 << 20, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", Token: token,
	})
	must(t, err)
	t.Cleanup(func() { _ = n.Close() })
	array := &harness.Client{URL: "http://" + n.HTTPAddr().String(), Token: token}
	var reach struct {
		Portal string `json:"iscsi_portal"`
	}
	must(t, array.Do(t.Context(), http.MethodGet, "/array", nil, &reach))
	array.Portal = reach.Portal
	s := &scene{browser: newBrowser(t, array.URL)}

	// Neither the names nor the ages are in the order of the answers.
	quiet, busy := giveVolume(t, array, "app1", "archive"), giveVolume(t, array, "web2", "orders")
	for i, step := range []struct {
		mib      int
		snapshot string
	}{{2, "monday"}, {16, "tuesday"}, {6, "wednesday"}} {
		s.ok(quiet.WriteImage(t.Context(), s.image(uint64(2*i+1), step.mib<<20)))
		s.ok(array.Do(t.Context(), http.MethodPost, "/volumes/archive/snapshots", harness.Object{"name": step.snapshot}, nil))
		s.ok(quiet.IO(t.Context(), "write -z 0 16M"))
	}
	_, err = array.RunJob(t.Context(), http.MethodPost, "/array/collect", nil)
	s.ok(err)
	defer keepReading(t, quiet, 20)()
	defer keepReading(t, busy, 2000)()

	s.open("/")
	s.fill("token", token)
	s.enter()
	s.see("h1", "Dashboard")
	s.seeRows("#busiest", `web2\s+orders`, `app1\s+archive`)
	s.inspect("who-causes-the-load")

	s.follow("See what uses the space")
	s.seeRows("#list", `archive@tuesday.*\d MiB`, `archive@wednesday`, `archive@monday`)
	s.inspect("what-holds-the-space")

	s.open("/")
	s.see("#health", "Healthy")
	s.follow("Alerts")
	past := regexp.MustCompile(`1 hour ago\s+Warning\s+Drive S6EK01 .* is at 85 C`)
	s.await("main", past.String(), past.MatchString)
	s.inspect("what-went-wrong")
}
