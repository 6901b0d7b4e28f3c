package cli

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/mgmt/api"
)

var attachmentTable = table[controller.Attachment]{
	header: []string{"VOLUME", "HOST", "PROTOCOL", "LUN", "READ-ONLY"},
	row: func(at controller.Attachment) []string {
		return []string{at.Volume, at.Host, at.Protocol, fmt.Sprint(at.LUN), fmt.Sprint(at.ReadOnly)}
	},
	empty: "Not attached. To attach: basalt volume attach VOLUME --host HOST",
}

type attachable struct {
	Volume string `arg:"" name:"volume[@snapshot]" help:"A volume, or one of its snapshots."`
}

func (n attachable) path() string { return route("/volumes/%s/attachments", n.Volume) }

type volumeAttach struct {
	attachable
	Host     string `required:"" help:"A host, or a host group."`
	ReadOnly bool   `help:"Refuse its writes. A snapshot always does."`
	Protocol string `placeholder:"iscsi" help:"Needed for a host that has both IQNs and NQNs."`
}

func (c volumeAttach) Run(s *Session) error {
	body := fields{"host": c.Host}
	optional(body, "protocol", c.Protocol)
	optional(body, "read_only", c.ReadOnly)
	at, err := call[controller.Attachment](s, http.MethodPost, c.path(), body)
	if err != nil {
		return err
	}
	if at.Group {
		return present(s, at, attachmentTable.one)
	}
	way, err := s.connection(at)
	if err != nil {
		return err
	}
	return present(s, at, func(s *Session, at controller.Attachment) {
		s.say("Volume %s is LUN %d of host %s. To connect:", at.Volume, at.LUN, at.Host)
		s.columns([][]string{
			{"  QEMU", "-drive if=virtio," + way.QemuOptions},
			{"  Linux", fmt.Sprintf("sudo iscsiadm -m discovery -t sendtargets -p %s --login", way.Portal)},
		})
		s.say("On a long link, first set node.conn[0].tcp.window_size = 0 in /etc/iscsi/iscsid.conf. See docs/hosts.md.")
	})
}

type volumeDetach struct {
	attachable
	Host string `required:"" help:"A host, or a host group."`
}

func (c volumeDetach) Run(s *Session) error {
	return s.remove(c.path()+route("/%s", c.Host), "Detached %s from %s.", c.Volume, c.Host)
}

type volumeQemuOptions struct {
	attachable
	Host string `help:"The host to connect as, if the volume has several or a group."`
}

func (c volumeQemuOptions) Run(s *Session) error {
	all, err := c.candidates(s)
	if err != nil {
		return err
	}
	if len(all) == 0 {
		return fmt.Errorf("attach it first: basalt volume attach %s --host %s", c.Volume, cmp.Or(c.Host, "HOST"))
	} else if len(all) > 1 || all[0].Group {
		return fmt.Errorf("volume %s has several hosts: choose one with --host", c.Volume)
	}
	way, err := s.connection(all[0])
	if err != nil {
		return err
	}
	return present(s, way, func(s *Session, way connection) { s.say("%s", way.QemuOptions) })
}

func (c volumeQemuOptions) candidates(s *Session) ([]controller.Attachment, error) {
	if c.Host == "" {
		return fetchAll[controller.Attachment](s, c.path())
	}
	host, err := call[controller.Host](s, http.MethodGet, hostName{c.Host}.path(), nil)
	for i := range host.Attachments { // its group's too
		host.Attachments[i].Host, host.Attachments[i].Group = c.Host, false
	}
	return slices.DeleteFunc(host.Attachments, func(at controller.Attachment) bool { return at.Volume != c.Volume }), err
}

// A connection is how an initiator reaches an attached volume.
type connection struct {
	Portal      string `json:"portal"`
	QemuOptions string `json:"qemu_options"`
}

func (s *Session) connection(at controller.Attachment) (connection, error) {
	array, err := call[api.Array](s, http.MethodGet, "/array", nil)
	if err != nil {
		return connection{}, err
	}
	host, err := call[controller.Host](s, http.MethodGet, hostName{at.Host}.path(), nil)
	if err != nil {
		return connection{}, err
	}
	if len(host.IQNs) == 0 {
		return connection{}, fmt.Errorf("host %s has no IQN", at.Host)
	}
	portal := s.portal(array)
	options := fmt.Sprintf("driver=iscsi,transport=tcp,portal=%s,target=%s,lun=%d,initiator-name=%s", portal, array.IQN, at.LUN, host.IQNs[0])
	if at.ReadOnly {
		options += ",read-only=on"
	}
	if host.CHAP != nil { // the secret is for the user to give, as -object secret,id=chap
		options += ",user=" + strings.ReplaceAll(host.CHAP.User, ",", ",,") + ",password-secret=chap"
	}
	return connection{portal, options}, nil
}

// portal gives an array that listens on all its addresses the one by which we reached it.
func (s *Session) portal(array api.Array) string {
	if host, port, err := net.SplitHostPort(array.Portal); err == nil && host == "" {
		return net.JoinHostPort(s.link.base.Hostname(), port)
	}
	return array.Portal
}
