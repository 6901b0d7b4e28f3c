package controller

import "strings"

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
