package cli

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
)

type groupCommands struct {
	List   groupList   `cmd:"" default:"1" help:"List host groups."`
	Show   groupShow   `cmd:"" help:"Show a group and its volumes."`
	Create groupCreate `cmd:"" help:"Group hosts that share volumes."`
	Set    groupSet    `cmd:"" help:"Rename a group, or add and remove hosts."`
	Delete groupDelete `cmd:"" help:"Remove a group that has no volumes. Its hosts stay."`
}

var groupTable = table[access.HostGroup]{
	header: []string{"NAME", "VOLUMES", "HOSTS"},
	row: func(g access.HostGroup) []string {
		return []string{g.Name, fmt.Sprint(len(g.Attachments)), strings.Join(g.Hosts, ",")}
	},
	empty: "No host groups. Create one: basalt host-group create NAME --host HOST",
}

type groupName struct {
	Group string `arg:"" help:"The group's name."`
}

func (n groupName) path() string { return route("/host-groups/%s", n.Group) }

type groupList struct{ selection }

func (c groupList) Run(s *Session) error { return list(s, c.of("/host-groups"), groupTable) }

type groupShow struct{ groupName }

func (c groupShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, func(s *Session, g access.HostGroup) {
		groupTable.one(s, g)
		s.say("")
		attachmentTable.print(s, g.Attachments...)
	})
}

type groupCreate struct {
	groupName
	Hosts []string `name:"host" placeholder:"HOST" help:"A member. May be repeated."`
}

func (c groupCreate) Run(s *Session) error {
	return show(s, http.MethodPost, "/host-groups", fields{"name": c.Group, "hosts": append([]string{}, c.Hosts...)}, groupTable.one)
}

type groupSet struct {
	groupName
	Name   string   `help:"A new name."`
	Add    []string `placeholder:"HOST" help:"A host that gains the group's volumes. May be repeated."`
	Remove []string `placeholder:"HOST" help:"A host that loses them at once. May be repeated."`
}

func (c groupSet) Run(s *Session) error {
	g, err := call[access.HostGroup](s, http.MethodGet, c.path(), nil)
	if err != nil {
		return err
	}
	for _, host := range c.Remove {
		at := slices.Index(g.Hosts, host)
		if at < 0 {
			return fmt.Errorf("host %q is not in group %s", host, g.Name)
		}
		g.Hosts = slices.Delete(g.Hosts, at, at+1)
	}
	body := fields{"hosts": append(g.Hosts, c.Add...)}
	optional(body, "name", c.Name)
	return show(s, http.MethodPatch, c.path(), body, groupTable.one)
}

type groupDelete struct{ groupName }

func (c groupDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Delete host group %s?", "Deleted host group %s.", c.Group)
}
