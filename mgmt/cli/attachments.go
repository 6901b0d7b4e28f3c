package cli

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"slices"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/mgmt/api"
)

var attachmentTable = table[controller.Attachment]{
	header: []string{"VOLUME", "HOST", "PROTOCOL", "LUN"},
	row: func(at controller.Attachment) []string {
		return []string{at.Volume, at.Host, at.Protocol, fmt.Sprint(at.LUN)}
	},
	empty: "Not attached. To attach: basalt volume attach VOLUME --host HOST",
}

type volumeAttach struct {
	volumeName
	Host     string `required:"" help:"The host's name."`
	Protocol string `placeholder:"iscsi" help:"Needed for a host that has both IQNs and NQNs."`
}

func (c volumeAttach) Run(s *Session) error {
	body := fields{"host": c.Host}
	optional(body, "protocol", c.Protocol)
	at, err := call[controller.Attachment](s, http.MethodPost, c.path()+"/attachments", body)
	if err != nil {
		return err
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
	})
}

type volumeDetach struct {
	volumeName
	Host string `required:"" help:"The host's name."`
}

func (c volumeDetach) Run(s *Session) error {
	return s.remove(c.path()+route("/attachments/%s", c.Host), "Detached volume %s from host %s.", c.Volume, c.Host)
}

type volumeQemuOptions struct {
	volumeName
	Host string `help:"The host to connect as, if the volume has several."`
}

func (c volumeQemuOptions) Run(s *Session) error {
	all, err := fetchAll[controller.Attachment](s, c.path()+"/attachments")
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(at controller.Attachment) bool { return c.Host != "" && at.Host != c.Host })
	if len(all) == 0 {
		return fmt.Errorf("attach it first: basalt volume attach %s --host %s", c.Volume, cmp.Or(c.Host, "HOST"))
	} else if len(all) > 1 {
		return fmt.Errorf("volume %s has %d hosts: choose one with --host", c.Volume, len(all))
	}
	way, err := s.connection(all[0])
	if err != nil {
		return err
	}
	return present(s, way, func(s *Session, way connection) { s.say("%s", way.QemuOptions) })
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
	return connection{portal, fmt.Sprintf("driver=iscsi,transport=tcp,portal=%s,target=%s,lun=%d,initiator-name=%s",
		portal, array.IQN, at.LUN, host.IQNs[0])}, nil
}

// portal gives an array that listens on all its addresses the one by which we reached it.
func (s *Session) portal(array api.Array) string {
	if host, port, err := net.SplitHostPort(array.Portal); err == nil && host == "" {
		return net.JoinHostPort(s.link.base.Hostname(), port)
	}
	return array.Portal
}
