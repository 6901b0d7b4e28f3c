package array

import (
	"strconv"

	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

func PurgeDelayForm(v *site.Visit) (*form.Form, error) {
	hours := &form.Field{
		Name: "purge_delay_hours", Label: "Hours", Kind: form.NumberKind, Value: strconv.Itoa(v.Array.Volumes.PurgeDelay().Hours),
		Hint: "Up to " + strconv.Itoa(volumes.MaxPurgeDelayHours) + ", or 0 for no delay. Choose longer than a break-in could go unnoticed.",
	}
	f := &form.Form{
		Title: "Change the purge delay", Submit: "Save delay", Back: "/settings", Fields: []*form.Field{hours}, Done: "The purge delay is saved.",
		Lead: "What is deleted keeps its space for this long, even if the array fills. A higher value takes effect at once, and a lower one only after the present delay.",
	}
	f.Run = func() error {
		err := v.Array.Settings.Change(settings.Settings{PurgeDelayHours: hours.Whole()})
		if delay := v.Array.Volumes.PurgeDelay(); !delay.LowerAt.IsZero() {
			f.Done = "The lower delay takes effect at " + format.When(delay.LowerAt) + " UTC."
		}
		return err
	}
	return f, nil
}

// purgeDelayOffer is set-up's.
func purgeDelayOffer() (offer *form.Field, hours func() int) {
	offer = form.CheckField("purge_delay", "Keep whatever is deleted for "+format.Plural(volumes.UsualPurgeDelayHours, "hour"),
		"With this purge delay, not even a stolen password or token destroys a volume or a snapshot sooner, and their space comes back only then. "+
			"It does not stop a host from overwriting a volume that has no snapshot. The machine's own console can lift it.", true)
	return offer, func() int {
		if offer.On() {
			return volumes.UsualPurgeDelayHours
		}
		return 0
	}
}
