package monitor

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/site"
)

// recentShown is how many past problems the page of alerts lists.
const recentShown = 10

func AlertsPage(v *site.Visit) error {
	problems := eventRows(v, alert.Warning)
	data := struct {
		Recent     []eventRow
		NobodyTold bool
	}{Recent: problems[:min(len(problems), recentShown)]}
	if v.Array != nil {
		d := destinationsOf(v)
		data.NobodyTold = len(d.Mail)+len(d.Syslog)+len(d.Webhooks) == 0
	}
	return v.Show("alerts", "Alerts", data)
}

// Remedy is the page on which to deal with an alert.
func Remedy(a alert.Alert) site.Link {
	switch {
	case a.Kind == "array_locked":
		return site.Link{Text: "Unlock it", Path: site.UnlockPath}
	case a.Cache != "":
		return site.Link{Text: "See caches", Path: "/caches"}
	case a.Kind == "certificate_expiring":
		return site.Link{Text: "See the certificate", Path: "/settings"}
	case a.Kind == "remote_behind":
		return site.Link{Text: "See remotes", Path: "/remotes"}
	case a.Schedule != "":
		return site.Link{Text: "See schedules", Path: "/schedules"}
	case a.Kind == "purge_delay_lowered":
		return site.Link{Text: "See settings", Path: "/settings#purge-delay"}
	case a.Kind == "volume_damaged", a.Kind == "damage_pending":
		return site.Link{Text: "See losses", Path: "/losses"}
	case a.Kind == "array_full", a.Kind == "array_filling", a.Volume != "":
		return site.Link{Text: "See volumes", Path: "/volumes"}
	}
	return site.Link{Text: "See drives", Path: "/drives"}
}

func AuditPage(v *site.Visit) error {
	return v.Show("audit", "Audit log", site.ListOf(v, paging.All(v.Controller.Audit.List), func(e events.AuditEntry) string {
		return strings.Join([]string{e.Actor, e.Address, e.Via, e.Action, e.Object, e.Detail, e.Error}, " ")
	}))
}

func LogPage(v *site.Visit) error {
	v.Writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
	return v.WriteLog(v.Writer)
}
