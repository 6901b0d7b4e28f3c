package cli

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type audit struct {
	Last uint `default:"50" placeholder:"N" help:"How many entries to show; 0 for all (default: 50)."`
	selection
}

var auditTable = table[events.AuditEntry]{
	header: []string{"TIME", "WHO", "FROM", "VIA", "ACTION", "OBJECT", "DETAIL"},
	row: func(e events.AuditEntry) []string {
		if e.Error != "" {
			e.Detail = "refused: " + e.Error
		}
		return []string{localTime(e.At), e.Actor, e.Address, e.Via, e.Action, e.Object, e.Detail}
	},
	empty: "Nothing has been done yet.",
}

func (c audit) Run(s *Session) error {
	all, err := fetchAll[events.AuditEntry](s, c.of("/audit"))
	if err != nil {
		return err
	}
	if c.Last > 0 {
		all = all[:min(uint(len(all)), c.Last)]
	}
	shown := auditTable
	if c.Filter != "" {
		shown.empty = nothingMatches
	}
	return shown.present(s, all)
}

func copyTo(w io.Writer) func(io.Reader) error {
	return func(received io.Reader) error {
		_, err := io.Copy(w, received)
		return err
	}
}

type arrayMetrics struct{}

func (arrayMetrics) Run(s *Session) error {
	if s.options.JSON {
		return errors.New("metrics are in Prometheus's format; for JSON, see basalt array and basalt array datapath")
	}
	return s.send(http.MethodGet, "/metrics", nil, copyTo(s.out))
}

type arraySupportBundle struct {
	File string `arg:"" optional:"" help:"A new file (default: basalt-support-TIME.zip)."`
}

func (c arraySupportBundle) Run(s *Session) error {
	path := cmp.Or(c.File, time.Now().Format("basalt-support-20060102-150405.zip"))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(s.send(http.MethodGet, api.Prefix+"/support-bundle", nil, copyTo(file)), file.Close()); err != nil {
		os.Remove(path)
		return err
	}
	return present(s, fields{"file": path}, func(s *Session, _ fields) {
		s.say("Saved %s. It has names and addresses, but no secrets and none of your data.", path)
	})
}
