package cli

import (
	"net/http"
	"strings"
	"testing"
)

func TestAPortalOnAnotherNetworkIsPointedOutAndCanBeChosen(t *testing.T) {
	listed := ":3260"
	run := answering(t, func(*http.Request, fields) any { // one answer does for the array, the host, its attachments and the network
		return fields{
			"iscsi_portal": listed, "iqns": []string{"iqn.2026-01.test:vm"}, "items": []fields{{"host": "vm", "protocol": "iscsi"}},
			"links": []fields{{"addresses": []string{"198.51.100.7/24", "192.0.2.7/24"}, "serves": []string{"data"}}},
		}
	})
	for _, c := range []struct{ listed, flags, portal, aside string }{
		{":3260", "", "127.0.0.1:3260", ""},
		{"198.51.100.7:3260", "", "198.51.100.7:3260", "[198.51.100.7 192.0.2.7]"},
		{"198.51.100.7:3260", "--portal 192.0.2.7", "192.0.2.7:3260", ""},
		{":3260", "--portal 2001:db8::7", "[2001:db8::7]:3260", ""},
		{":3260", "--portal san.example:13260", "san.example:13260", ""},
	} {
		listed = c.listed
		out, aside, err := run("volume qemu-options db " + c.flags)
		if !strings.Contains(out, ",portal="+c.portal+",") || strings.Count(out, "\n") != 1 || !strings.Contains(aside, c.aside) || (aside == "") != (c.aside == "") {
			t.Errorf("%+v: %q, %q, %v", c, out, aside, err)
		}
	}
}
