package controller

import (
	"cmp"
	"maps"
	"strings"
	"sync"
)

// A Nameplate is what is printed on a drive, by which a person finds it in the rack.
type Nameplate struct {
	Model  string `json:"model,omitempty" doc:"As the drive gives it, or last gave it."`
	Serial string `json:"serial,omitempty" doc:"As the drive gives it, or last gave it."`
}

// DriveFacts are what a drive says about itself. What it does not say is empty or nil.
type DriveFacts struct {
	Nameplate
	Firmware         string `json:"firmware,omitempty"`
	WearPercent      *int   `json:"wear_percent,omitempty" doc:"How much of its rated endurance is used. It may pass 100."`
	Temperature      *int   `json:"temperature_celsius,omitempty"`
	TemperatureLimit *int   `json:"temperature_limit_celsius,omitempty" doc:"The most that it is meant to work at."`
	Warning          string `json:"warning,omitempty" doc:"Why it expects to fail."`
}

// String is empty for a drive that has said nothing.
func (n Nameplate) String() string {
	if n.Serial == "" {
		return n.Model
	}
	return strings.TrimPrefix(n.Model+", serial "+n.Serial, ", ")
}

// tamed makes a drive's words safe for a terminal or a log. The standards allow only ASCII.
func (f DriveFacts) tamed() DriveFacts {
	tame := func(text string, limit int) string {
		text = strings.Map(func(r rune) rune {
			if r < ' ' || r > '~' {
				return '?'
			}
			return r
		}, strings.Join(strings.Fields(text), " "))
		return text[:min(len(text), limit)]
	}
	f.Model, f.Serial = tame(f.Model, maxNameplateText), tame(f.Serial, maxNameplateText)
	f.Firmware, f.Warning = tame(f.Firmware, maxNameplateText), tame(f.Warning, maxWarningText)
	return f
}

// nameplatesRecord is by members' ids.
const nameplatesRecord Records[map[string]Nameplate] = "nameplates"

// nameplates keeps each member's nameplate for when it can no longer be asked. One that has been
// shown once stays known, even if the drive goes the next instant or the array takes no writes.
type nameplates struct {
	mu    sync.Mutex
	known map[string]Nameplate
	saved map[string]Nameplate // only keepFacts uses it
}

// complete notes what a member says now, and fills in the rest from before. A drive that is dying
// may answer only in part.
func (n *nameplates) complete(member string, now Nameplate) Nameplate {
	n.mu.Lock()
	defer n.mu.Unlock()
	last := n.known[member]
	n.known[member] = Nameplate{cmp.Or(now.Model, last.Model), cmp.Or(now.Serial, last.Serial)}
	return n.known[member]
}

func (a *Array) loadNameplates() error {
	a.nameplates.known = map[string]Nameplate{}
	return nameplatesRecord.Each(a, func(_ string, plates map[string]Nameplate) error {
		maps.Copy(a.nameplates.known, plates)
		a.nameplates.saved = plates
		return nil
	})
}

func (a *Array) saveNameplates() error {
	plates := map[string]Nameplate{}
	for _, d := range a.Members() {
		if d.Nameplate != (Nameplate{}) {
			plates[d.ID] = d.Nameplate
		}
	}
	if maps.Equal(plates, a.nameplates.saved) {
		return nil
	}
	err := nameplatesRecord.Save(a, soleRecord, plates)
	if err == nil {
		a.nameplates.saved = plates
	}
	return err
}
