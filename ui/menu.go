package ui

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/ui/pages/firmware"
	"github.com/basalt-storage/basalt/ui/site"
)

// sections are the menu. Each owns the paths that have one of its words first, or after "new".
var sections = []struct {
	text, icon string
	words      []string
}{
	{"Dashboard", "dashboard", []string{""}},
	{"Load", "load", []string{"load"}},
	{"Volumes", "volume", []string{"volumes", "snapshots", "schedules", "remotes", "buckets", "deleted", "losses"}},
	{"Space", "space", []string{"space"}},
	{"Hosts", "host", []string{"hosts", "groups"}},
	{"Caches", "cache", []string{"caches"}},
	{"Drives", "drive", []string{"drives", "jobs", "setup", "recovery"}},
	{"Datapath", "datapath", []string{"datapath"}},
	{"Alerts", "alert", []string{"alerts", "events", "destinations", "webhooks", "mail", "mails", "syslog", "syslogs"}},
	{"Audit", "audit", []string{"audit"}},
	{"Users", "user", []string{"users", "tokens", "password"}},
	{"Encryption", "lock", []string{"encryption", "keys", "unlock"}},
	{"Network", "network", []string{"network"}},
	{"Machine", "machine", []string{"machine"}},
	{"Settings", "settings", []string{"settings"}},
	{"API", "api", []string{"reference"}},
}

func menuAt(at string, isFirmware bool) (menu []site.Link) {
	word, rest, _ := strings.Cut(strings.TrimPrefix(at, "/"), "/")
	switch word {
	case "new":
		word = rest + "s"
	case "several":
		word, _, _ = strings.Cut(rest, "/")
	}
	for _, s := range sections {
		if path := "/" + s.words[0]; isFirmware || path != firmware.NetworkPath && path != firmware.MachinePath {
			menu = append(menu, site.Link{Text: s.text, Path: path, Icon: s.icon, Current: slices.Contains(s.words, word)})
		}
	}
	return menu
}
