package thief_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/update"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/test/rig"
)

const token = "stolen"

// A scene is the real API and the real updater, over simulated drives and a boot medium in memory.
type scene struct {
	*rig.Rig
	handler http.Handler
	machine *machine.Machine
	hook    string // the URL of a server of the test's own
	job     string // the id of the latest
	// firstRelease is well signed, and knows of no purge delay.
	firstRelease []byte
}

type partition []byte

func (p partition) ReadAt(b []byte, at int64) (int, error)  { return bytes.NewReader(p).ReadAt(b, at) }
func (p partition) WriteAt(b []byte, at int64) (int, error) { return copy(p[at:], b), nil }
func (partition) Sync() error                               { return nil }
func (partition) Close() error                              { return nil }

var quiet = slog.New(slog.DiscardHandler)

func newScene(t *testing.T) *scene {
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(hook.Close)
	s := &scene{Rig: rig.NewManual(t), machine: machinetest.New().Machine(), hook: hook.URL}

	seal, script := bundle.Seal{Signer: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}, bundle.File{Name: bundle.Script}
	running, err := bundle.Pack("v2", seal, script)
	s.OK(err)
	s.firstRelease, err = bundle.PackWith(nil, "v1", seal, script)
	s.OK(err)
	slots := map[string]partition{
		layout.SlotA: slices.Concat(slot.Preamble(slot.Record{State: slot.First}), running), layout.SlotB: make([]byte, 1<<20),
	}
	s.machine.Firmware = update.New(update.Config{
		Slot: layout.SlotA, Log: quiet, Health: func() slot.Health { return slot.Health{} },
		Open:    func(name string) (update.Partition, error) { return slots[name], nil },
		Guarded: func() bool { return s.Drives.Guarded() },
	})
	s.connect()
	return s
}

// connect follows each start of the controller.
func (s *scene) connect() {
	authority := auth.New(token, "", quiet)
	certificate, err := auth.NewCertificate(quiet)
	s.OK(err)
	if s.Status().State != drives.Locked {
		s.OK(authority.Attach(s.Rooms().Catalog))
		s.OK(certificate.Attach(s.Rooms().Catalog))
	}
	s.handler = api.New(api.Config{
		Controller: s.Controller, Authority: authority, Certificate: certificate, Machine: s.machine, Log: quiet,
		Portal: func(block.Protocol) string { return "127.0.0.1:0" },
	})
}

func (s *scene) fill(text string) string {
	return strings.NewReplacer("ARRAY", s.Status().ID, "JOB", s.job, "HOOK", s.hook, "PEER", strings.TrimPrefix(s.hook, "http://"), "FIRST-RELEASE", string(s.firstRelease)).Replace(text)
}

func (s *scene) send(method, path, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, api.Prefix+s.fill(path), strings.NewReader(s.fill(body)))
	request.Header.Set("Authorization", "Bearer "+token)
	answer := httptest.NewRecorder()
	s.handler.ServeHTTP(answer, request)
	return answer
}

// take makes a request, and lets what it has started run to its end, whatever that is. An
// unexpected answer does not end the walk, so that the test also says whether data was lost.
func (s *scene) take(step step) {
	s.T.Helper()
	answer := s.send(step.method, step.path, step.body)
	if answer.Code != step.status {
		s.T.Errorf("%s %s %s: %d %s, want %d", step.method, step.path, step.body, answer.Code, answer.Body, step.status)
	}
	if answer.Code == http.StatusAccepted {
		var started jobs.Job
		s.OK(json.Unmarshal(answer.Body.Bytes(), &started))
		s.job = started.ID
		s.Eventually("a job", func() bool {
			job, err := s.Jobs.Get(s.job)
			return err != nil || job.State != jobs.Running
		})
	}
	if strings.HasPrefix(step.path, "/machine/") {
		s.Stop()
		s.Start()
		s.connect()
	}
	s.After(0)
}
