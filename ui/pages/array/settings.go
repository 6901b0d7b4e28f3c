package array

import (
	"strconv"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

var errNoTLS = form.Invalid("", "this array serves plain HTTP on loopback, and has no certificate")

func SettingsPage(v *site.Visit) error {
	f, err := SettingsForm(v)
	if err != nil {
		return err
	}
	data := struct {
		Fields             []*form.Field
		Portal, NVMePortal string
		Certificate        *auth.CertificateInfo
		PurgeDelay         volumes.PurgeDelay
		Firmware           bool
	}{Fields: f.Fields, Firmware: v.Machine != nil, PurgeDelay: v.Array.Volumes.PurgeDelay(), Portal: v.Reach(v.Portal(block.ISCSI)), NVMePortal: v.Reach(v.Portal(block.NVMe))}
	if v.Certificate != nil {
		data.Certificate = new(v.Certificate.Describe())
	}
	return v.Show("settings", "Settings", data)
}

func SettingsForm(v *site.Visit) (*form.Form, error) {
	s := v.Array.Settings.Get()
	number := func(name, label, hint string, value *int) *form.Field {
		return &form.Field{Name: name, Label: label, Hint: hint, Kind: form.NumberKind, Value: strconv.Itoa(*value)}
	}
	scrub := number("scrub_interval_hours", "Hours between scrubs", "0 turns them off.", s.ScrubIntervalHours)
	writes := &form.Field{
		Name: "write_policy", Label: "Write policy", Kind: form.SelectKind, Value: *s.WritePolicy, Heading: "The switch",
		Options: form.Choices([]string{"auto", "sync", "async", "one_threshold"}), Hint: "`auto` switches by the two thresholds. Every policy is equally durable.",
	}
	for i, option := range writes.Options {
		writes.Options[i].Label = stats.ExplainWriteMode(option.Value)
	}
	above := number("sync_above_percent", "T1: sync above, in %", "Of the processors, from 1 to 99. Above it, writes are reduced before they are answered.", s.SyncAbovePercent)
	below := number("async_below_percent", "T2: async below, in %", "Less than T1. Below it, they are reduced afterwards.", s.AsyncBelowPercent)
	light := form.CheckField("light_compression", "Compress lightly when saturated", "Only while the array is less than half full. Deep compression makes up for it later.", *s.LightCompression)
	block := number("cache_block_bytes", "Cache block, in bytes", "A power of two from 256 to 8192. Changing it empties the cache.", s.CacheBlockBytes)
	ahead := form.CheckField("read_ahead", "Read ahead of sequential readers", "", *s.ReadAhead)
	order := &form.Field{Name: "scheduler", Label: "Scheduler", Kind: form.SelectKind, Value: *s.Scheduler, Heading: "The drives", Options: form.Choices([]string{"ac", "noop", "deadline"})}
	channels := number("channels", "Channels", "The sub-groups into which a drive is cut, from 1 to 32.", s.Channels)
	depth := number("drive_depth", "Drive depth", "The requests that a drive has at once, from 1 to 1024.", s.DriveDepth)
	share := number("rebuild_share_percent", "A rebuild's share, in %", "How much of the time it works while hosts are busy, from 10 to 100.", s.RebuildSharePercent)
	room := form.CheckField("rebuild_room", "Keep room for a rebuild", "As much as the largest drive holds stays free. Without it, a full array cannot rebuild.", *s.RebuildRoom)
	block.Heading, share.Heading = "The cache", "Rebuilds and scrubs"
	return &form.Form{
		Title: "Edit settings", Lead: "The defaults suit most arrays. A change takes effect at once.", Submit: "Save settings", Back: "/settings",
		Fields: []*form.Field{writes, above, below, light, block, ahead, order, channels, depth, share, room, scrub}, Done: "The settings are saved.",
		Run: func() error {
			return v.Array.Settings.Change(settings.Settings{ScrubIntervalHours: changed(s.ScrubIntervalHours, scrub.Whole()), RebuildRoom: changed(s.RebuildRoom, new(room.On())), Tuning: settings.Tuning{
				WritePolicy: changed(s.WritePolicy, &writes.Value), SyncAbovePercent: changed(s.SyncAbovePercent, above.Whole()),
				AsyncBelowPercent: changed(s.AsyncBelowPercent, below.Whole()), CacheBlockBytes: changed(s.CacheBlockBytes, block.Whole()),
				ReadAhead: changed(s.ReadAhead, new(ahead.On())), Scheduler: changed(s.Scheduler, &order.Value),
				Channels: changed(s.Channels, channels.Whole()), DriveDepth: changed(s.DriveDepth, depth.Whole()),
				RebuildSharePercent: changed(s.RebuildSharePercent, share.Whole()), LightCompression: changed(s.LightCompression, new(light.On())),
			}})
		},
	}, nil
}

// changed leaves out a setting that was not touched, so that it follows a later release's default.
func changed[T comparable](old, chosen *T) *T {
	if *old == *chosen {
		return nil
	}
	return chosen
}

func CertificateForm(v *site.Visit) (*form.Form, error) {
	if v.Certificate == nil {
		return nil, errNoTLS
	}
	chain := &form.Field{Name: "certificate", Label: "Certificate", Kind: form.LinesKind, Private: true, Hint: "In PEM: the array's own and any intermediates, in any order."}
	key := &form.Field{Name: "key", Label: "Private key", Kind: form.LinesKind, Private: true, Hint: "In PEM, with no passphrase."}
	return &form.Form{
		Title: "Replace the certificate", Lead: "New connections get it at once. Clients that pinned the old one must be given the new fingerprint.",
		Submit: "Replace", Back: "/settings", Fields: []*form.Field{chain, key}, Done: "The certificate is replaced.",
		Run: func() error {
			defer func() { key.Value = "" }() // a refused form is sent back, and a secret never is
			return v.Certificate.Replace(chain.Value, key.Value)
		},
	}, nil
}

func ResetCertificateForm(v *site.Visit) (*form.Form, error) {
	if v.Certificate == nil {
		return nil, errNoTLS
	}
	return form.Question("Make a new self-signed certificate?", "The present one and its key are forgotten. Browsers will warn of the new one.",
		"Make certificate", "/settings", "The certificate is replaced.", v.Certificate.Reset), nil
}
