package controller

import (
	"cmp"
	"maps"
	"strings"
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

// or fills in what a drive has not said. One that is dying may answer only in part.
func (n Nameplate) or(last Nameplate) Nameplate {
	return Nameplate{cmp.Or(n.Model, last.Model), cmp.Or(n.Serial, last.Serial)}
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

// nameplates are by members' ids. Such a map is replaced, and never changed.
type nameplates map[string]Nameplate

const nameplatesRecord Records[nameplates] = "nameplates"

func (a *Array) loadNameplates() error {
	return nameplatesRecord.Each(a, func(_ string, plates nameplates) error {
		a.nameplates, a.savedNameplates = plates, plates
		return nil
	})
}

// recordNameplates keeps each member's nameplate for when it can no longer be asked. Memory has
// them even while the drives take no writes. Only keepFacts calls it.
func (a *Array) recordNameplates() error {
	plates := nameplates{}
	for _, d := range a.Members() {
		if d.Nameplate != (Nameplate{}) {
			plates[d.ID] = d.Nameplate
		}
	}
	a.mu.Lock()
	a.nameplates = plates
	a.mu.Unlock()
	if maps.Equal(plates, a.savedNameplates) {
		return nil
	}
	err := nameplatesRecord.Save(a, soleRecord, plates)
	if err == nil {
		a.savedNameplates = plates
	}
	return err
}
