package cli

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
)

type hostCommands struct {
	List   hostList   `cmd:"" default:"1" help:"List hosts."`
	Show   hostShow   `cmd:"" help:"Show a host, its volumes and its connections."`
	Create hostCreate `cmd:"" help:"Register a host."`
	Set    hostSet    `cmd:"" help:"Rename a host, or replace its initiators or credentials."`
	Delete hostDelete `cmd:"" help:"Remove a host that has no volumes."`
}

var hostTable = table[access.Host]{
	header: []string{"NAME", "GROUP", "VOLUMES", "CONNECTIONS", "CHAP", "INITIATORS"},
	row: func(h access.Host) []string {
		return []string{
			h.Name, h.Group, fmt.Sprint(len(h.Attachments)), fmt.Sprint(len(h.Connections)), authentication(h),
			strings.Join(slices.Concat(h.IQNs, h.NQNs), ", "),
		}
	},
	empty: "No hosts. Register one: basalt host create NAME --iqn IQN",
}

var connectionTable = table[access.Connection]{
	header: []string{"INITIATOR", "FROM", "TO", "SINCE"},
	row: func(c access.Connection) []string {
		return []string{c.Initiator, c.Address, c.Portal, localTime(c.Since)}
	},
	empty: "Not connected.",
}

func chapKind(users *access.CHAPUsers) string {
	switch {
	case users == nil:
		return ""
	case users.TargetUser == "":
		return "one-way"
	}
	return "mutual"
}

// authentication has iSCSI's kind and NVMe's, as far as the host has them.
func authentication(h access.Host) string {
	if h.DHCHAP == nil {
		return chapKind(h.CHAP)
	}
	return strings.TrimPrefix(chapKind(h.CHAP)+",nvme:"+strings.ReplaceAll(h.DHCHAP.Mode, "_", "-"), ",")
}

// printSavedHost is the only place where a secret that the array has made is seen.
func printSavedHost(s *Session, h access.Host) {
	hostTable.one(s, h)
	lines := h.DHCHAP.Assignments()
	if len(lines) > 0 {
		s.say("Keep what follows, since it is never shown again. Run it on the host before the line that connects:")
	}
	for _, line := range lines {
		s.say("  %s", line)
	}
}

type hostName struct {
	Host string `arg:"" help:"The host's name."`
}

func (n hostName) path() string { return route("/hosts/%s", n.Host) }

type initiators struct {
	IQNs []string `name:"iqn" placeholder:"IQN" help:"The name of an iSCSI initiator. May be repeated."`
	NQNs []string `name:"nqn" placeholder:"NQN" help:"An NVMe host name, from /etc/nvme/hostnqn. May be repeated."`

	CHAPUser         string `name:"chap-user" placeholder:"USER" help:"Require CHAP, with this user."`
	CHAPSecret       string `name:"chap-secret" env:"BASALT_CHAP_SECRET" placeholder:"SECRET" help:"Its secret, of 12 characters or more. The variable keeps it from other users."`
	CHAPTargetUser   string `name:"chap-target-user" placeholder:"USER" help:"For mutual CHAP, the user that the array answers with."`
	CHAPTargetSecret string `name:"chap-target-secret" env:"BASALT_CHAP_TARGET_SECRET" placeholder:"SECRET" help:"Its secret."`

	DHCHAP           string `name:"dhchap" xor:"dhchap" placeholder:"one-way|mutual" help:"Require authentication over NVMe/TCP. The array makes any secret that you do not give, and prints it once."`
	DHCHAPSecret     string `name:"dhchap-secret" env:"BASALT_DHCHAP_SECRET" placeholder:"SECRET" help:"The host's secret, as nvme gen-dhchap-key prints it. The variable keeps it from other users."`
	DHCHAPCtrlSecret string `name:"dhchap-ctrl-secret" env:"BASALT_DHCHAP_CTRL_SECRET" placeholder:"SECRET" help:"For mutual authentication, the secret that the array proves."`
}

// checkDHCHAP keeps a variable that was exported for one host from locking out the next that is changed.
func (i initiators) checkDHCHAP() error {
	if i.DHCHAP == "" && i.DHCHAPSecret+i.DHCHAPCtrlSecret != "" {
		return errors.New("a secret for NVMe/TCP is given, by a flag or a BASALT_DHCHAP variable: add --dhchap one-way or --dhchap mutual to use it")
	}
	return nil
}

func (i initiators) body() fields {
	body := fields{}
	for name, values := range map[string][]string{"iqns": i.IQNs, "nqns": i.NQNs} {
		if values != nil {
			body[name] = values
		}
	}
	if chap := (access.CHAP{User: i.CHAPUser, Secret: i.CHAPSecret, TargetUser: i.CHAPTargetUser, TargetSecret: i.CHAPTargetSecret}); chap != (access.CHAP{}) {
		body["chap"] = chap
	}
	if i.DHCHAP != "" {
		body["dhchap"] = access.DHCHAP{Mode: i.DHCHAP, Secret: i.DHCHAPSecret, ControllerSecret: i.DHCHAPCtrlSecret}
	}
	return body
}

type hostList struct{ selection }

func (c hostList) Run(s *Session) error { return list(s, c.of("/hosts"), hostTable) }

type hostShow struct{ hostName }

func (c hostShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, func(s *Session, h access.Host) {
		hostTable.one(s, h)
		s.say("")
		attachmentTable.print(s, h.Attachments...)
		s.say("")
		connectionTable.print(s, h.Connections...)
	})
}

type hostCreate struct {
	hostName
	initiators
}

func (c hostCreate) Run(s *Session) error {
	if err := c.checkDHCHAP(); err != nil {
		return err
	}
	body := c.body()
	body["name"] = c.Host
	return show(s, http.MethodPost, "/hosts", body, printSavedHost)
}

type hostSet struct {
	hostName
	initiators
	Name     string `help:"A new name."`
	NoCHAP   bool   `name:"no-chap" help:"Stop requiring CHAP."`
	NoDHCHAP bool   `name:"no-dhchap" xor:"dhchap" help:"Stop requiring authentication over NVMe/TCP."`
}

func (c hostSet) Run(s *Session) error {
	body := c.body()
	optional(body, "name", c.Name)
	if c.NoCHAP {
		body["chap"] = fields{}
	}
	if c.NoDHCHAP {
		body["dhchap"] = fields{}
	} else if err := c.checkDHCHAP(); err != nil {
		return err
	}
	return show(s, http.MethodPatch, c.path(), body, func(s *Session, h access.Host) {
		printSavedHost(s, h)
		if c.DHCHAP != "" && len(h.Connections) > 0 {
			s.say("The host is connected. Give it its secrets at once: Linux drops its disks if it is refused when it next reconnects.")
		}
	})
}

type hostDelete struct{ hostName }

func (c hostDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Delete host %s?", "Deleted host %s.", c.Host)
}
