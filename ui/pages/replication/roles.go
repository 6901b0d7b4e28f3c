package replication

import (
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func PromoteForm(v *site.Visit) (*form.Form, error) {
	return roleForm(v, "Promote", "It becomes writable, and from then on refuses what its source sends.", "is writable.", v.Array.Volumes.Promote)
}

func DemoteForm(v *site.Visit) (*form.Form, error) {
	const lead = "It becomes a replica, which hosts can only read and only a remote changes. " +
		"What it holds now is kept as a snapshot whose name starts with `before-demote-`."
	return roleForm(v, "Demote", lead, "is a replica.", v.Array.Volumes.Demote)
}

func roleForm(v *site.Visit, verb, lead, outcome string, change func(string) (volumes.Volume, error)) (*form.Form, error) {
	volume, err := v.Array.Volumes.Get(v.Name())
	if len(volume.Attachments) > 0 {
		lead = "It is attached, and has to be detached first. " + lead
	}
	return form.Question(verb+" "+volume.Name+"?", lead, verb+" volume", "/volumes/"+volume.Name, volume.Name+" "+outcome,
		func() error { return form.Only(change(volume.Name)) }), err
}

func UnlinkForm(v *site.Visit) (*form.Form, error) {
	const lead = "The snapshots that this array holds as bases for the volume's next copies can then be deleted. " +
		"If none is left in common with a remote, the next copy offers every block again."
	return form.Question("Unlink "+v.Name()+"?", lead, "Unlink volume", "/volumes/"+v.Name(), v.Name()+" is unlinked.",
		func() error { return v.Array.Remotes.Unlink(v.Name()) }), form.Only(v.Array.Volumes.Get(v.Name()))
}
