package ui

import (
	"errors"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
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
	host, name, initiator *field
}

func (v *visit) hostPicker(more ...option) hostPicker {
	options, hosts := []option{{Value: newHost, Label: "A new host"}}, paging.All(v.array.Access.Hosts)
	for _, group := range paging.All(v.array.Access.HostGroups) {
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
		&field{Name: "host", Label: "Attach to", Kind: selectKind, Value: v.query("host"), Options: append(options, more...)},
		&field{Name: "host_name", Label: "The host's name", Example: "web1", When: "host=" + newHost},
		&field{Name: "iqns", Label: "Its iSCSI or NVMe name", Example: "iqn.… or nqn.…", Hint: iqnHint + " " + nqnHint, When: "host=" + newHost},
	}
}

// waysTo offers a host that has both kinds of name twice, with a protocol after its name.
func waysTo(name, label string, iqns, nqns int) (options []option) {
	if iqns == 0 || nqns == 0 {
		return []option{{Value: name, Label: label}}
	}
	for _, p := range []block.Protocol{block.ISCSI, block.NVMe} {
		options = append(options, option{Value: name + " " + string(p), Label: label + ", over " + p.Title()})
	}
	return options
}

func (p hostPicker) fields() []*field { return []*field{p.host, p.name, p.initiator} }

// attach leads the form on to the commands that connect. If it fails, it leaves no new host behind.
func (p hostPicker) attach(v *visit, f *form, volume string, readOnly bool) error {
	host, protocol, _ := strings.Cut(p.host.Value, " ")
	isNew := host == newHost
	if isNew {
		host = p.name.Value
		spec := access.HostSpec{Name: host, IQNs: []string{p.initiator.Value}}
		if strings.HasPrefix(p.initiator.Value, "nqn.") {
			spec.IQNs, spec.NQNs = nil, spec.IQNs
		}
		if _, err := v.array.Access.CreateHost(spec); err != nil {
			return about(p.initiator, about(p.name, err, "name"), "nqns")
		}
	}
	_, err := v.array.Access.Attach(volume, access.AttachmentSpec{Host: host, Protocol: protocol, ReadOnly: readOnly})
	switch {
	case err == nil:
		f.Back = "/volumes/" + volume + "/connect/" + host
	case isNew:
		err = errors.Join(err, v.array.Access.DeleteHost(host))
	}
	return about(p.host, err, "protocol")
}

func newVolumeForm(v *visit) (*form, error) {
	name := nameField("", "db")
	size := &field{Name: "size", Label: "Size", Kind: sizeKind, Example: "100 GiB", Hint: sizeHint}
	picker := v.hostPicker(option{Value: noHost, Label: "No host for now"})
	f := &form{
		Title: "New volume", Lead: "A volume takes space only as it is written, so it may be larger than the array.",
		Submit: "Create volume", Back: "/volumes", Fields: append([]*field{name, size}, picker.fields()...), done: "The volume is ready.",
	}
	f.run = func() error {
		volume, err := v.array.Volumes.Create(volumes.Spec{Name: name.Value, Size: &size.number}, "")
		if err != nil {
			return about(name, err)
		}
		if picker.host.Value == noHost {
			f.Back = "/volumes/" + volume.Name
			return nil
		}
		if err := picker.attach(v, f, volume.Name, false); err != nil {
			// No host has seen it, and the form must work when it is sent again.
			return errors.Join(err, v.array.Volumes.Delete(volume.Name, true))
		}
		return nil
	}
	return f, nil
}

func attachForm(v *visit) (*form, error) {
	picker := v.hostPicker()
	readOnly := checkField("read_only", "For reading only", "", false)
	f := &form{Title: "Attach " + v.name(), Submit: "Attach", Back: "/volumes/" + volumeOf(v.name()), Fields: picker.fields(), done: "Attached."}
	if f.Lead = "A host can only read a snapshot."; volumeOf(v.name()) == v.name() {
		f.Lead = "Hosts that share a volume need a cluster filesystem, or they will overwrite each other."
		f.Fields = append(f.Fields, readOnly)
	}
	f.run = func() error { return picker.attach(v, f, v.name(), readOnly.on()) }
	return f, v.findVolumeOrSnapshot()
}

func detachForm(v *visit) (*form, error) {
	host := v.r.PathValue("host")
	f := question("Detach "+v.name()+" from "+host+"?", "The host loses the disk at once, so unmount it first. The data stays.",
		"Detach", "/volumes/"+volumeOf(v.name()), "Detached.", func() error { return v.array.Access.Detach(v.name(), host) })
	f.object = v.name() + " from " + host
	return f, only(v.attachment())
}
