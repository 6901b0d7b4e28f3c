package storage

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func HostsPage(v *site.Visit) error {
	return v.Show("hosts", "Hosts", site.ListOf(v, paging.All(v.Array.Access.Hosts), func(h access.Host) string {
		return strings.Join(slices.Concat([]string{h.Name, h.Group}, h.IQNs, h.NQNs), " ")
	}))
}

func HostPage(v *site.Visit) error {
	host, err := v.Array.Access.Host(v.Name())
	if err != nil {
		return err
	}
	load, err := chart.NewLoad(v, workload.Filter{Host: host.Name}, chart.PairsShown)
	if err != nil {
		return err
	}
	return v.Show("host", host.Name, struct {
		access.Host
		Load chart.Load
		List site.List[volumes.Attachment]
	}{host, load, site.ListOf(v, host.Attachments, func(a volumes.Attachment) string { return a.Volume })})
}

func hostForm(title, back string, host access.Host, save func(access.HostSpec) (access.Host, error)) *form.Form {
	name := form.NameField(host.Name, "web1")
	iqns := &form.Field{Name: "iqns", Label: "iSCSI initiator names, one to a line", Kind: form.LinesKind, Value: strings.Join(host.IQNs, "\n"), Hint: iqnHint, Optional: true}
	nqns := &form.Field{Name: "nqns", Label: "NVMe host names, one to a line", Kind: form.LinesKind, Value: strings.Join(host.NQNs, "\n"), Hint: nqnHint, Optional: true}
	f := &form.Form{Title: title, Submit: "Save host", Back: back, Fields: []*form.Field{name, iqns, nqns}, Done: "The host is saved."}
	f.Run = func() error {
		saved, err := save(access.HostSpec{Name: name.Value, IQNs: iqns.List(), NQNs: nqns.List()})
		if err == nil {
			f.Back = "/hosts/" + saved.Name
		}
		return err
	}
	return f
}

func NewHostForm(v *site.Visit) (*form.Form, error) {
	return hostForm("New host", "/hosts", access.Host{}, v.Array.Access.CreateHost), nil
}

func EditHostForm(v *site.Visit) (*form.Form, error) {
	host, err := v.Array.Access.Host(v.Name())
	return hostForm("Edit "+host.Name, "/hosts/"+host.Name, host, func(spec access.HostSpec) (access.Host, error) {
		return v.Array.Access.ChangeHost(host.Name, spec)
	}), err
}

func ChapForm(v *site.Visit) (*form.Form, error) {
	host, err := v.Array.Access.Host(v.Name())
	user := &form.Field{Name: "chap.user", Label: "User", Optional: true}
	secret := &form.Field{Name: "chap.secret", Label: "Secret", Kind: form.SecretKind, Optional: true, Hint: "At least 12 characters. Windows takes at most 16. It is never shown again."}
	targetUser := &form.Field{Name: "chap.target_user", Label: "The array's user", Optional: true, Heading: "Mutual CHAP"}
	targetSecret := &form.Field{Name: "chap.target_secret", Label: "The array's secret", Kind: form.SecretKind, Optional: true}
	if host.CHAP != nil {
		user.Value, targetUser.Value = host.CHAP.User, host.CHAP.TargetUser
	}
	return &form.Form{
		Title: "CHAP for " + host.Name, Lead: "The host must give these at each login. Leave all empty to ask for none.",
		Submit: "Save", Back: "/hosts/" + host.Name, Fields: []*form.Field{user, secret, targetUser, targetSecret}, Done: "Saved.",
		Run: func() error {
			chap := access.CHAP{User: user.Value, Secret: secret.Value, TargetUser: targetUser.Value, TargetSecret: targetSecret.Value}
			return form.Only(v.Array.Access.ChangeHost(host.Name, access.HostSpec{CHAP: &chap}))
		},
	}, err
}

func DeleteHostForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the host "+v.Name()+"?", "It must have no volumes, and be in no group.", "Delete host", "/hosts",
		"The host is deleted.", func() error { return v.Array.Access.DeleteHost(v.Name()) }), form.Only(v.Array.Access.Host(v.Name()))
}

func GroupsPage(v *site.Visit) error {
	return v.Show("groups", "Host groups", site.ListOf(v, paging.All(v.Array.Access.HostGroups), func(g access.HostGroup) string {
		return g.Name + " " + strings.Join(g.Hosts, " ")
	}))
}

func groupForm(v *site.Visit, title string, group access.HostGroup, save func(access.HostGroupSpec) error) *form.Form {
	var free []string
	for _, host := range paging.All(v.Array.Access.Hosts) {
		if host.Group == "" || host.Group == group.Name {
			free = append(free, host.Name)
		}
	}
	name := form.NameField(group.Name, "cluster")
	hosts := &form.Field{Name: "hosts", Label: "Hosts", Kind: form.SeveralKind, Optional: true, Options: form.Choices(free, group.Hosts...), Hint: "A host is in one group at most. One that leaves loses the group's volumes at once."}
	return &form.Form{
		Title: title, Submit: "Save group", Back: "/groups", Fields: []*form.Field{name, hosts}, Done: "The group is saved.",
		Run: func() error { return save(access.HostGroupSpec{Name: name.Value, Hosts: hosts.Chosen()}) },
	}
}

func NewGroupForm(v *site.Visit) (*form.Form, error) {
	return groupForm(v, "New host group", access.HostGroup{}, func(spec access.HostGroupSpec) error { return form.Only(v.Array.Access.CreateHostGroup(spec)) }), nil
}

func EditGroupForm(v *site.Visit) (*form.Form, error) {
	group, err := v.Array.Access.HostGroup(v.Name())
	return groupForm(v, "Edit "+group.Name, group, func(spec access.HostGroupSpec) error {
		return form.Only(v.Array.Access.ChangeHostGroup(group.Name, spec))
	}), err
}

func DeleteGroupForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the group "+v.Name()+"?", "It must have no volumes. Its hosts stay.", "Delete group", "/groups",
		"The group is deleted.", func() error { return v.Array.Access.DeleteHostGroup(v.Name()) }), form.Only(v.Array.Access.HostGroup(v.Name()))
}
