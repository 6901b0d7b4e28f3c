package node

import (
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestStrangersGuessesDoNotKeepTheConsoleFromUnlocking(t *testing.T) {
	config := likeFirmware(t)
	var fingerprint string
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, claim(t, c))
		must(t, c.Do(t.Context(), http.MethodPost, "/array", harness.Object{"encryption": harness.Object{"passphrase": "long enough"}}, nil))
		fingerprint = servedFingerprint(t, n)
	})
	running(t, config, func(n *Node, c *harness.Client) {
		for status := 0; status != http.StatusTooManyRequests; {
			err := c.Do(t.Context(), http.MethodPost, "/array/unlock", harness.Object{"passphrase": strings.Repeat("x", 2000)}, nil)
			if status = harness.StatusOf(err); status/100 != 4 {
				t.Fatal(err)
			}
		}
		must(t, n.Unlock("long enough"))
		if last := n.controller.Audit.List(paging.Cursor{}).Items[0]; last.Via != "console" || last.Action != "unlock-array" || last.Error != "" {
			t.Errorf("the audit log has %+v", last)
		}
		if served := servedFingerprint(t, n); served != fingerprint {
			t.Errorf("the fingerprint was %s, and is %s", fingerprint, served)
		}
	})
}
