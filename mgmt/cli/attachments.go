package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/api"
)

var attachmentTable = table[volumes.Attachment]{
	header: []string{"VOLUME", "HOST", "PROTOCOL", "AS", "READ-ONLY"},
	row: func(at volumes.Attachment) []string {
		return []string{at.Volume, at.Host, string(at.Protocol), at.Unit(), fmt.Sprint(at.ReadOnly)}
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
	Protocol string `placeholder:"iscsi|nvme" help:"Needed for a host that has both IQNs and NQNs."`
	LUN      *int   `name:"lun" placeholder:"N" help:"The LUN to give it over iSCSI, from 0 to 16383, as for booting (default: the array chooses)."`
	ReuseLUN bool   `name:"reuse-lun" help:"Give that LUN although the host lost a volume there without logging out. Shut the host down first."`
}

func (c volumeAttach) Run(s *Session) error {
	body := fields{"host": c.Host}
	optional(body, "protocol", c.Protocol)
	optional(body, "read_only", c.ReadOnly)
	optional(body, "lun", c.LUN)
	optional(body, "reuse_lun", c.ReuseLUN)
	at, err := call[volumes.Attachment](s, http.MethodPost, c.path(), body)
	if err != nil {
		return err
	}
	if at.Group {
		return present(s, at, attachmentTable.one)
	}
	way, err := s.connection(at, "")
	if err != nil {
		return err
	}
	return present(s, at, func(s *Session, at volumes.Attachment) {
		s.say("Volume %s is %s of host %s. To connect:", at.Volume, at.Unit(), at.Host)
		if at.Protocol == block.NVMe {
			s.say("  sudo modprobe nvme-tcp && sudo %s", way.NVMeConnect)
			if way.dhchap != nil {
				s.say("%s", way.dhchap.Advice())
			}
			s.say("A host that is connected already sees the volume at once.")
			return
		}
		portal := shell.Word(way.Portal)
		node := "sudo iscsiadm -m node -T " + way.target + " -p " + portal
		s.columns([][]string{ // an empty cell would be printed as a dash
			{"  QEMU", "-drive if=virtio," + way.QemuOptions},
			{"  Linux", "echo " + shell.Word(access.UdevRule) + " | sudo tee " + access.UdevRulePath},
			{" ", "sudo udevadm control --reload"},
			{" ", "sudo iscsiadm -m discovery -t sendtargets -p " + portal},
			{" ", node + " -o update -n node.session.timeo.replacement_timeout -v -1 -n 'node.conn[0].tcp.window_size' -v 0"},
			{" ", node + " --login"},
		})
		s.say("Both wait while the array restarts. With multipath-tools, Linux needs the configuration in docs/tasks/hosts.md for that.")
		if number := access.LinuxLUN(at.LUN); number != at.LUN {
			s.say("Linux calls this LUN %d, and the disk %s.", number, access.LinuxDiskPath(way.Portal, way.target, at.LUN))
		}
	})
}

type volumeDetach struct {
	attachable
	Host string `required:"" help:"A host, or a host group."`
}

func (c volumeDetach) Run(s *Session) error {
	return s.remove(c.path()+route("/%s", c.Host), "Detached %s from %s.", c.Volume, c.Host)
}

// A hostsView is one host's attachment of a volume.
type hostsView struct {
	attachable
	Host   string `help:"The host to connect as, if the volume has several or a group."`
	Portal string `placeholder:"HOST[:PORT]" help:"The address at which that host reaches the array, if it is not the one that the array suggests."`
}

type volumeQemuOptions struct{ hostsView }

func (c volumeQemuOptions) Run(s *Session) error { return c.printWay(s, block.ISCSI) }

type volumeNVMeConnect struct{ hostsView }

func (c volumeNVMeConnect) Run(s *Session) error { return c.printWay(s, block.NVMe) }

func (c hostsView) printWay(s *Session, protocol block.Protocol) error {
	all, err := c.candidates(s)
	if err != nil {
		return err
	}
	switch {
	case len(all) == 0:
		return fmt.Errorf("attach it first: basalt volume attach %s --host %s", c.Volume, cmp.Or(c.Host, "HOST"))
	case len(all) > 1 || all[0].Group:
		return fmt.Errorf("volume %s has several hosts: choose one with --host", c.Volume)
	case all[0].Protocol != protocol:
		return fmt.Errorf("volume %s is attached over %s, and this is for %s", c.Volume, all[0].Protocol.Title(), protocol.Title())
	}
	way, err := s.connection(all[0], c.Portal)
	if err != nil {
		return err
	}
	return present(s, way, func(s *Session, way connection) { s.say("%s", cmp.Or(way.QemuOptions, way.NVMeConnect)) })
}

func (c hostsView) candidates(s *Session) ([]volumes.Attachment, error) {
	if c.Host == "" {
		return fetchAll[volumes.Attachment](s, c.path())
	}
	host, err := call[access.Host](s, http.MethodGet, hostName{c.Host}.path(), nil)
	for i := range host.Attachments { // its group's too
		host.Attachments[i].Host, host.Attachments[i].Group = c.Host, false
	}
	return slices.DeleteFunc(host.Attachments, func(at volumes.Attachment) bool { return at.Volume != c.Volume }), err
}

// A connection is how an initiator reaches an attached volume.
type connection struct {
	Portal      string `json:"portal"`
	QemuOptions string `json:"qemu_options,omitempty"`
	NVMeConnect string `json:"nvme_connect,omitempty"`
	target      string
	dhchap      *access.DHCHAPState
}

func (s *Session) connection(at volumes.Attachment, chosenPortal string) (connection, error) {
	array, err := call[api.Array](s, http.MethodGet, "/array", nil)
	if err != nil {
		return connection{}, err
	}
	host, err := call[access.Host](s, http.MethodGet, hostName{at.Host}.path(), nil)
	if err != nil {
		return connection{}, err
	}
	if at.Protocol == block.NVMe && len(host.NQNs) > 0 {
		portal := s.portalForHost(array.NVMePortal, chosenPortal)
		return connection{Portal: portal, NVMeConnect: access.NVMeConnectLine(portal, array.NQN, host.NQNs[0], host.DHCHAP), dhchap: host.DHCHAP}, nil
	} else if at.Protocol == block.NVMe || len(host.IQNs) == 0 {
		return connection{}, fmt.Errorf("host %s has no name for %s", at.Host, at.Protocol.Title())
	}
	portal := s.portalForHost(array.Portal, chosenPortal)
	options := fmt.Sprintf("driver=iscsi,transport=tcp,portal=%s,target=%s,lun=%d,initiator-name=%s", portal, array.IQN, at.LUN, host.IQNs[0])
	if at.ReadOnly {
		options += ",read-only=on"
	}
	if host.CHAP != nil { // the secret is for the user to give, as -object secret,id=chap
		options += ",user=" + strings.ReplaceAll(host.CHAP.User, ",", ",,") + ",password-secret=chap"
	}
	return connection{Portal: portal, QemuOptions: options, target: array.IQN}, nil
}
