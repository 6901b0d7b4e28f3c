package array

import (
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func RenameForm(v *site.Visit) (*form.Form, error) {
	name := form.NameField(v.Array.Settings.Name(), settings.DefaultName(v.Array.ID()))
	name.Optional, name.Hint = true, "Letters, digits, dots, hyphens and underscores."
	return &form.Form{
		Title: "Rename the array", Lead: "The name heads every page, and is in every message that the array sends. Hosts never see it.",
		Submit: "Rename", Back: "/settings", Fields: []*form.Field{name}, Done: "The array is renamed.",
		Run: func() error { return v.Array.Settings.Change(settings.Settings{Name: &name.Value}) },
	}, nil
}
