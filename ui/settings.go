package ui

import (
	"strconv"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

var errNoTLS = invalid("", "this array serves plain HTTP on loopback, and has no certificate")

func settingsPage(v *visit) error {
	f, err := settingsForm(v)
	if err != nil {
		return err
	}
	data := struct {
		Fields             []*field
		Portal, NVMePortal string
		Certificate        *auth.CertificateInfo
	}{Fields: f.Fields, Portal: v.reach(v.Portal(block.ISCSI)), NVMePortal: v.reach(v.Portal(block.NVMe))}
	if v.Certificate != nil {
		data.Certificate = new(v.Certificate.Describe())
	}
	return v.show("settings", "Settings", data)
}

func settingsForm(v *visit) (*form, error) {
	s := v.array.Settings.Get()
	number := func(name, label, hint string, value *int) *field {
		return &field{Name: name, Label: label, Hint: hint, Kind: numberKind, Value: strconv.Itoa(*value)}
	}
	scrub := number("scrub_interval_hours", "Hours between scrubs", "0 turns them off.", s.ScrubIntervalHours)
	writes := &field{
		Name: "write_policy", Label: "Write policy", Kind: selectKind, Value: *s.WritePolicy, Heading: "The switch",
		Options: choices([]string{"auto", "sync", "async", "one_threshold"}), Hint: "`auto` switches by the two thresholds. Every policy is equally durable.",
	}
	above := number("sync_above_percent", "T1: sync above, in %", "Of the processors, from 1 to 99.", s.SyncAbovePercent)
	below := number("async_below_percent", "T2: async below, in %", "Less than T1.", s.AsyncBelowPercent)
	block := number("cache_block_bytes", "Cache block, in bytes", "A power of two from 256 to 8192. Changing it empties the cache.", s.CacheBlockBytes)
	ahead := checkField("read_ahead", "Read ahead of sequential readers", "", *s.ReadAhead)
	order := &field{Name: "scheduler", Label: "Scheduler", Kind: selectKind, Value: *s.Scheduler, Heading: "The drives", Options: choices([]string{"ac", "noop", "deadline"})}
	channels := number("channels", "Channels", "The sub-groups into which a drive is cut, from 1 to 32.", s.Channels)
	depth := number("drive_depth", "Drive depth", "The requests that a drive has at once, from 1 to 64.", s.DriveDepth)
	share := number("rebuild_share_percent", "A rebuild's share, in %", "How much of the time it works while hosts are busy, from 10 to 100.", s.RebuildSharePercent)
	room := checkField("rebuild_room", "Keep room for a rebuild", "As much as the largest drive holds stays free. Without it, a full array cannot rebuild.", *s.RebuildRoom)
	block.Heading, share.Heading = "The cache", "Rebuilds and scrubs"
	return &form{
		Title: "Edit settings", Lead: "The defaults suit most arrays. A change takes effect at once.", Submit: "Save settings", Back: "/settings",
		Fields: []*field{writes, above, below, block, ahead, order, channels, depth, share, room, scrub}, done: "The settings are saved.",
		run: func() error {
			return v.array.Settings.Change(settings.Settings{ScrubIntervalHours: changed(s.ScrubIntervalHours, scrub.whole()), RebuildRoom: changed(s.RebuildRoom, new(room.on())), Tuning: settings.Tuning{
				WritePolicy: changed(s.WritePolicy, &writes.Value), SyncAbovePercent: changed(s.SyncAbovePercent, above.whole()),
				AsyncBelowPercent: changed(s.AsyncBelowPercent, below.whole()), CacheBlockBytes: changed(s.CacheBlockBytes, block.whole()),
				ReadAhead: changed(s.ReadAhead, new(ahead.on())), Scheduler: changed(s.Scheduler, &order.Value),
				Channels: changed(s.Channels, channels.whole()), DriveDepth: changed(s.DriveDepth, depth.whole()),
				RebuildSharePercent: changed(s.RebuildSharePercent, share.whole()),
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

func certificateForm(v *visit) (*form, error) {
	if v.Certificate == nil {
		return nil, errNoTLS
	}
	chain := &field{Name: "certificate", Label: "Certificate", Kind: linesKind, Private: true, Hint: "In PEM: the array's own first, then any intermediates."}
	key := &field{Name: "key", Label: "Private key", Kind: linesKind, Private: true, Hint: "In PEM, with no passphrase."}
	return &form{
		Title: "Replace the certificate", Lead: "New connections get it at once. Clients that pinned the old one must be given the new fingerprint.",
		Submit: "Replace", Back: "/settings", Fields: []*field{chain, key}, done: "The certificate is replaced.",
		run: func() error { return v.Certificate.Replace(chain.Value, key.Value) },
	}, nil
}

func resetCertificateForm(v *visit) (*form, error) {
	if v.Certificate == nil {
		return nil, errNoTLS
	}
	return question("Make a new self-signed certificate?", "The present one and its key are forgotten. Browsers will warn of the new one.",
		"Make certificate", "/settings", "The certificate is replaced.", v.Certificate.Reset), nil
}
