package storage

import (
	"errors"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// No object's name starts with a sign.
const newHost, noHost = "+new", "+none"

const (
	iqnHint = "Linux: `cat /etc/iscsi/initiatorname.iscsi`. Windows: `(Get-InitiatorPort).NodeAddress`. " +
		"For QEMU, make one up, such as `iqn.2026-01.com.example:vm1`."
	nqnHint = "For NVMe/TCP on Linux: `cat /etc/nvme/hostnqn`."
)

// A hostPicker asks for a host or a group, and can register a new host on the way.
type hostPicker struct {
	host, name, initiator *form.Field
}

func newHostPicker(v *site.Visit, more ...form.Option) hostPicker {
	options, hosts := []form.Option{{Value: newHost, Label: "A new host"}}, paging.All(v.Array.Access.Hosts)
	for _, group := range paging.All(v.Array.Access.HostGroups) {
		var iqns, nqns int
		for _, host := range hosts {
			if host.Group == group.Name {
				iqns, nqns = iqns+len(host.IQNs), nqns+len(host.NQNs)
			}
		}
		options = append(options, waysTo(group.Name, group.Name+" (group)", iqns, nqns)...)
	}
	for _, host := range hosts {
		options = append(options, waysTo(host.Name, host.Name, len(host.IQNs), len(host.NQNs))...)
	}
	return hostPicker{
		&form.Field{Name: "host", Label: "Attach to", Kind: form.SelectKind, Value: v.Query("host"), Options: append(options, more...)},
		&form.Field{Name: "host_name", Label: "The host's name", Example: "web1", When: "host=" + newHost},
		&form.Field{Name: "iqns", Label: "Its iSCSI or NVMe name", Example: "iqn.… or nqn.…", Hint: iqnHint + " " + nqnHint, When: "host=" + newHost},
	}
}

// waysTo offers a host that has both kinds of name twice, with a protocol after its name.
func waysTo(name, label string, iqns, nqns int) (options []form.Option) {
	if iqns == 0 || nqns == 0 {
		return []form.Option{{Value: name, Label: label}}
	}
	for _, p := range []block.Protocol{block.ISCSI, block.NVMe} {
		options = append(options, form.Option{Value: name + " " + string(p), Label: label + ", over " + p.Title()})
	}
	return options
}

func (p hostPicker) fields() []*form.Field { return []*form.Field{p.host, p.name, p.initiator} }

// attach leads the form on to the commands that connect. If it fails, it leaves no new host behind.
func (p hostPicker) attach(v *site.Visit, f *form.Form, volume string, how access.AttachmentSpec) error {
	host, protocol, _ := strings.Cut(p.host.Value, " ")
	isNew := host == newHost
	if isNew {
		host = p.name.Value
		spec := access.HostSpec{Name: host, IQNs: []string{p.initiator.Value}}
		if strings.HasPrefix(p.initiator.Value, "nqn.") {
			spec.IQNs, spec.NQNs = nil, spec.IQNs
		}
		if _, err := v.Array.Access.CreateHost(spec); err != nil {
			return form.About(p.initiator, form.About(p.name, err, "name"), "nqns")
		}
	}
	how.Host, how.Protocol = host, protocol
	_, err := v.Array.Access.Attach(volume, how)
	switch {
	case err == nil:
		f.Back = "/volumes/" + volume + "/connect/" + host
	case isNew:
		err = errors.Join(err, v.Array.Access.DeleteHost(host))
	}
	return form.About(p.host, err, "protocol")
}

func NewVolumeForm(v *site.Visit) (*form.Form, error) {
	name := form.NameField("", "db")
	size := &form.Field{Name: "size", Label: "Size", Kind: form.SizeKind, Example: "100 GiB", Hint: form.SizeHint}
	picker := newHostPicker(v, form.Option{Value: noHost, Label: "No host for now"})
	f := &form.Form{
		Title: "New volume", Lead: "A volume takes space only as it is written, so it may be larger than the array.",
		Submit: "Create volume", Back: "/volumes", Fields: append([]*form.Field{name, size}, picker.fields()...), Done: "The volume is ready.",
	}
	f.Run = func() error {
		volume, err := v.Array.Volumes.Create(volumes.Spec{Name: name.Value, Size: &size.Number}, "")
		if err != nil {
			return form.About(name, err)
		}
		if picker.host.Value == noHost {
			f.Back = "/volumes/" + volume.Name
			return nil
		}
		if err := picker.attach(v, f, volume.Name, access.AttachmentSpec{}); err != nil {
			// No host has seen it, and the form must work when it is sent again.
			return errors.Join(err, v.Array.Volumes.Abandon(volume))
		}
		return nil
	}
	return f, nil
}

func AttachForm(v *site.Visit) (*form.Form, error) {
	picker := newHostPicker(v)
	readOnly := form.CheckField("read_only", "For reading only", "", false)
	f := &form.Form{Title: "Attach " + v.Name(), Submit: "Attach", Back: "/volumes/" + format.VolumeOf(v.Name()), Fields: picker.fields(), Done: "Attached."}
	if f.Lead = "A host can only read a snapshot."; format.VolumeOf(v.Name()) == v.Name() {
		f.Lead = "Hosts that share a volume need a cluster filesystem, or they will overwrite each other."
		f.Fields = append(f.Fields, readOnly)
	}
	lun := &form.Field{
		Name: "lun", Label: "LUN", Kind: form.NumberKind, Optional: true,
		Hint: "For iSCSI, from 0 to 16383. A host that boots from the volume usually wants 0. If you leave it empty, the array chooses.",
	}
	reuse := form.CheckField("reuse_lun", "Reuse that LUN", "For a host that had a volume there, and has been shut down without logging out. "+
		"A host that is only cut off would take this volume for the old one, and write to it.", false)
	f.Fields = append(f.Fields, lun, reuse)
	f.Run = func() error {
		how := access.AttachmentSpec{ReadOnly: readOnly.On(), ReuseLUN: reuse.On()}
		if lun.Value != "" {
			how.LUN = lun.Whole()
		}
		return picker.attach(v, f, v.Name(), how)
	}
	return f, findVolumeOrSnapshot(v)
}

func DetachForm(v *site.Visit) (*form.Form, error) {
	host := v.Request.PathValue("host")
	f := form.Question("Detach "+v.Name()+" from "+host+"?", "The host loses the disk at once, so unmount it first. The data stays.",
		"Detach", "/volumes/"+format.VolumeOf(v.Name()), "Detached.", func() error { return v.Array.Access.Detach(v.Name(), host) })
	f.Object = v.Name() + " from " + host
	return f, form.Only(findAttachment(v))
}
