// Package support makes the bundle that an administrator sends with a report of a fault.
//
// It has only what a read-only caller could ask for, the log and the goroutines' stacks. It never
// reads a record or the heap, so there is nothing to strike out.
package support

import (
	"archive/zip"
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/metrics"
)

// A bundle stops at its first error.
type bundle struct {
	archive *zip.Writer
	err     error
}

func (b *bundle) file(name string, write func(io.Writer) error) {
	if b.err != nil {
		return
	}
	var w io.Writer
	if w, b.err = b.archive.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: time.Now()}); b.err == nil {
		b.err = write(w)
	}
}

func (b *bundle) json(name string, value any) {
	b.file(name+".json", func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	})
}

// Write writes a zip file. It works without an array too, which is when it is most needed.
func Write(w io.Writer, c *controller.Controller, authority *auth.Authority, m *machine.Machine, log func(io.Writer) error) error {
	b := &bundle{archive: zip.NewWriter(w)}
	b.file("build.txt", writeBuild)
	b.file("log.txt", log)
	b.file("goroutines.txt", func(w io.Writer) error { return pprof.Lookup("goroutine").WriteTo(w, 1) }) // 1 leaves out arguments
	b.file("metrics.txt", func(w io.Writer) error { return metrics.Write(w, c) })
	b.json("array", c.Status())
	b.json("alerts", paging.All(c.Alerts))
	b.json("jobs", paging.All(c.Jobs.List))
	b.json("audit", paging.All(c.Audit.List))
	b.json("events", c.Events.All(events.Filter{}))
	b.json("users", authority.Users())
	b.json("tokens", authority.Tokens())
	if m != nil {
		network, _ := m.Network.Status() // what there is of it
		b.json("network", network)
		b.json("firmware", m.Firmware.Status())
	}
	if a, err := c.Array(); err == nil {
		b.addArray(a)
	} else if drives, err := c.Drives.List(paging.Cursor{}); err == nil {
		b.json("drives", drives.Items)
	}
	if b.err != nil {
		return b.err
	}
	return b.archive.Close()
}

func (b *bundle) addArray(a *controller.Array) {
	b.json("drives", a.Members.List())
	b.json("settings", a.Settings.Get())
	b.json("keys", paging.All(a.Keys.List))
	b.json("datapath", a.Datapath())
	b.json("volumes", paging.All(a.Volumes.List))
	b.json("deleted-volumes", paging.All(a.Volumes.ListDeleted))
	b.json("deleted-snapshots", a.Volumes.ListDeletedSnapshots(paging.Cursor{}))
	b.json("losses", a.Losses.List(paging.Cursor{}))
	b.json("hosts", paging.All(a.Access.Hosts))
	b.json("host-groups", paging.All(a.Access.HostGroups))
	b.json("caches", paging.All(a.Caches.List))
	b.json("schedules", paging.All(a.Schedules.List))
	b.json("remotes", paging.All(a.Remotes.List))
	b.json("webhooks", paging.All(a.Destinations.Webhooks.List))
	b.json("mail-destinations", paging.All(a.Destinations.Mail.List))
	b.json("syslog-destinations", paging.All(a.Destinations.Syslog.List))
	for _, span := range []string{"1h", "7d"} {
		history, _ := a.History.Over(span) // both are spans
		b.json("history-"+span, history)
	}
	load, _ := a.History.Rank(workload.Question{Span: "1h", Limit: 100}) // it is a sound question
	b.json("load-1h", load)
}

func writeBuild(w io.Writer) error {
	build, _ := debug.ReadBuildInfo()
	_, err := fmt.Fprintf(w, "%s/%s, %d processors\n%v", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), build)
	return err
}
