package ui

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

func hostsPage(v *visit) error {
	return v.show("hosts", "Hosts", listOf(v, paging.All(v.array.Access.Hosts), func(h access.Host) string {
		return strings.Join(slices.Concat([]string{h.Name, h.Group}, h.IQNs, h.NQNs), " ")
	}))
}

func hostPage(v *visit) error {
	host, err := v.array.Access.Host(v.name())
	if err != nil {
		return err
	}
	return v.show("host", host.Name, struct {
		access.Host
		List list[volumes.Attachment]
	}{host, listOf(v, host.Attachments, func(a volumes.Attachment) string { return a.Volume })})
}

func hostForm(title, back string, host access.Host, save func(access.HostSpec) (access.Host, error)) *form {
	name := nameField(host.Name, "web1")
	iqns := &field{Name: "iqns", Label: "iSCSI initiator names, one to a line", Kind: linesKind, Value: strings.Join(host.IQNs, "\n"), Hint: iqnHint, Optional: true}
	nqns := &field{Name: "nqns", Label: "NVMe host names, one to a line", Kind: linesKind, Value: strings.Join(host.NQNs, "\n"), Hint: nqnHint, Optional: true}
	f := &form{Title: title, Submit: "Save host", Back: back, Fields: []*field{name, iqns, nqns}, done: "The host is saved."}
	f.run = func() error {
		saved, err := save(access.HostSpec{Name: name.Value, IQNs: iqns.list(), NQNs: nqns.list()})
		if err == nil {
			f.Back = "/hosts/" + saved.Name
		}
		return err
	}
	return f
}

func newHostForm(v *visit) (*form, error) {
	return hostForm("New host", "/hosts", access.Host{}, v.array.Access.CreateHost), nil
}

func editHostForm(v *visit) (*form, error) {
	host, err := v.array.Access.Host(v.name())
	return hostForm("Edit "+host.Name, "/hosts/"+host.Name, host, func(spec access.HostSpec) (access.Host, error) {
		return v.array.Access.ChangeHost(host.Name, spec)
	}), err
}

func chapForm(v *visit) (*form, error) {
	host, err := v.array.Access.Host(v.name())
	user := &field{Name: "chap.user", Label: "User", Optional: true}
	secret := &field{Name: "chap.secret", Label: "Secret", Kind: secretKind, Optional: true, Hint: "At least 12 characters. Windows takes at most 16. It is never shown again."}
	targetUser := &field{Name: "chap.target_user", Label: "The array's user", Optional: true, Heading: "Mutual CHAP"}
	targetSecret := &field{Name: "chap.target_secret", Label: "The array's secret", Kind: secretKind, Optional: true}
	if host.CHAP != nil {
		user.Value, targetUser.Value = host.CHAP.User, host.CHAP.TargetUser
	}
	return &form{
		Title: "CHAP for " + host.Name, Lead: "The host must give these at each login. Leave all empty to ask for none.",
		Submit: "Save", Back: "/hosts/" + host.Name, Fields: []*field{user, secret, targetUser, targetSecret}, done: "Saved.",
		run: func() error {
			chap := access.CHAP{User: user.Value, Secret: secret.Value, TargetUser: targetUser.Value, TargetSecret: targetSecret.Value}
			return only(v.array.Access.ChangeHost(host.Name, access.HostSpec{CHAP: &chap}))
		},
	}, err
}

func deleteHostForm(v *visit) (*form, error) {
	return question("Delete the host "+v.name()+"?", "It must have no volumes, and be in no group.", "Delete host", "/hosts",
		"The host is deleted.", func() error { return v.array.Access.DeleteHost(v.name()) }), only(v.array.Access.Host(v.name()))
}

func groupsPage(v *visit) error {
	return v.show("groups", "Host groups", listOf(v, paging.All(v.array.Access.HostGroups), func(g access.HostGroup) string {
		return g.Name + " " + strings.Join(g.Hosts, " ")
	}))
}

func groupForm(v *visit, title string, group access.HostGroup, save func(access.HostGroupSpec) error) *form {
	var free []string
	for _, host := range paging.All(v.array.Access.Hosts) {
		if host.Group == "" || host.Group == group.Name {
			free = append(free, host.Name)
		}
	}
	name := nameField(group.Name, "cluster")
	hosts := &field{Name: "hosts", Label: "Hosts", Kind: severalKind, Optional: true, Options: choices(free, group.Hosts...), Hint: "A host is in one group at most. One that leaves loses the group's volumes at once."}
	return &form{
		Title: title, Submit: "Save group", Back: "/groups", Fields: []*field{name, hosts}, done: "The group is saved.",
		run: func() error { return save(access.HostGroupSpec{Name: name.Value, Hosts: hosts.chosen()}) },
	}
}

func newGroupForm(v *visit) (*form, error) {
	return groupForm(v, "New host group", access.HostGroup{}, func(spec access.HostGroupSpec) error { return only(v.array.Access.CreateHostGroup(spec)) }), nil
}

func editGroupForm(v *visit) (*form, error) {
	group, err := v.array.Access.HostGroup(v.name())
	return groupForm(v, "Edit "+group.Name, group, func(spec access.HostGroupSpec) error { return only(v.array.Access.ChangeHostGroup(group.Name, spec)) }), err
}

func deleteGroupForm(v *visit) (*form, error) {
	return question("Delete the group "+v.name()+"?", "It must have no volumes. Its hosts stay.", "Delete group", "/groups",
		"The group is deleted.", func() error { return v.array.Access.DeleteHostGroup(v.name()) }), only(v.array.Access.HostGroup(v.name()))
}
