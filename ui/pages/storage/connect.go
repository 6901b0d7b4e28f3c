package storage

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/site"
)

// A recipe is the commands that connect one kind of host.
type recipe struct {
	System, Before, Commands, After string
}

// A route is all that a host needs to know to reach a volume.
type route struct {
	Portal, Target, Initiator string
	LUN                       int
	CHAP                      *access.CHAPUsers
	DHCHAP                    *access.DHCHAPState
}

func findAttachment(v *site.Visit) (volumes.Attachment, error) {
	for at := (paging.Cursor{}); ; {
		page, err := v.Array.Access.Attachments(v.Name(), at)
		if err != nil {
			return volumes.Attachment{}, err
		}
		if i := slices.IndexFunc(page.Items, func(a volumes.Attachment) bool { return a.Host == v.Request.PathValue("host") }); i >= 0 {
			return page.Items[i], nil
		}
		if at.After = page.Next; at.After == "" {
			return volumes.Attachment{}, &refusal.Error{Cause: refusal.NotFound, Message: "the volume is not attached to that host"}
		}
	}
}

func ConnectPage(v *site.Visit) error {
	attachment, err := findAttachment(v)
	if err != nil {
		return err
	}
	hosts := slices.DeleteFunc(paging.All(v.Array.Access.Hosts), func(h access.Host) bool { return h.Name != attachment.Host && h.Group != attachment.Host })
	var connections []access.Connection
	for _, host := range hosts {
		connections = append(connections, host.Connections...)
	}
	connections = slices.DeleteFunc(connections, func(c access.Connection) bool { return c.Protocol != attachment.Protocol })
	r, recipes := routeTo(v, attachment, append(hosts, access.Host{})[0])
	host, _, _ := net.SplitHostPort(r.Portal)
	return v.Show("connect", "Connect "+attachment.Host+" to "+attachment.Volume, struct {
		volumes.Attachment
		Route       route
		Recipes     []recipe
		Connections []access.Connection
		Loopback    bool
	}{attachment, r, recipes, connections, net.ParseIP(host).IsLoopback() && v.Machine == nil})
}

func routeTo(v *site.Visit, at volumes.Attachment, first access.Host) (route, []recipe) {
	r := route{Portal: v.Reach(v.Portal(at.Protocol)), Target: v.Array.IQN(), Initiator: "INITIATOR_NAME", LUN: at.LUN}
	if at.Protocol == block.NVMe {
		if r.Target = v.Array.NQN(); len(first.NQNs) > 0 {
			r.Initiator, r.DHCHAP = first.NQNs[0], first.DHCHAP
		}
		return r, []recipe{r.linuxOverNVMe(at.NSID)}
	}
	if len(first.IQNs) > 0 {
		r.Initiator, r.CHAP = first.IQNs[0], first.CHAP
	}
	return r, []recipe{r.linux(), r.qemu(), r.windows(), r.esxi(), r.proxmox()}
}

func (r route) linuxOverNVMe(namespace int) recipe {
	before := "As root, with `nvme-cli` installed:"
	if r.DHCHAP != nil {
		before = r.DHCHAP.Advice() + " Then, as root, with `nvme-cli` installed:"
	}
	return recipe{
		"Linux", before, "modprobe nvme-tcp\n" + access.NVMeConnectLine(r.Portal, r.Target, r.Initiator, r.DHCHAP),
		fmt.Sprintf("`nvme list` then shows the disk as namespace %d. A host that is connected already sees it at once.", namespace),
	}
}

func (r route) linux() recipe {
	const node = "iscsiadm -m node -T $TARGET -p $PORTAL"
	set := func(name, value string) string { return node + " -o update -n " + name + " -v " + value + "\n" }
	commands := "TARGET=" + r.Target + "\nPORTAL=" + shell.Word(r.Portal) +
		"\necho " + shell.Word(access.UdevRule) + " | tee " + access.UdevRulePath +
		"\nudevadm control --reload\niscsiadm -m discovery -t sendtargets -p $PORTAL\n"
	if r.CHAP != nil {
		commands += set("node.session.auth.authmethod", "CHAP") + set("node.session.auth.username", shell.Word(r.CHAP.User)) + set("node.session.auth.password", "SECRET")
		if r.CHAP.TargetUser != "" {
			commands += set("node.session.auth.username_in", shell.Word(r.CHAP.TargetUser)) + set("node.session.auth.password_in", "TARGET_SECRET")
		}
	}
	return recipe{
		"Linux", "As root, with `open-iscsi` installed:",
		commands + set("'node.conn[0].tcp.window_size'", "0") + set("node.startup", "automatic") +
			set("node.session.timeo.replacement_timeout", "-1") + node + " --login",
		fmt.Sprintf("The disk is then `%s`. A host that is logged in already needs only `iscsiadm -m session --rescan`.", access.LinuxDiskPath(r.Portal, r.Target, r.LUN)) +
			" I/O waits while the array restarts. With `multipath-tools`, that takes the configuration in `docs/tasks/hosts.md`.",
	}
}

func (r route) qemu() recipe {
	options := fmt.Sprintf("driver=iscsi,transport=tcp,portal=%s,target=%s,lun=%d,initiator-name=%s", r.Portal, r.Target, r.LUN, r.Initiator)
	var secret string
	if r.CHAP != nil {
		options += ",user=" + strings.ReplaceAll(r.CHAP.User, ",", ",,") + ",password-secret=chap"
		secret = " --object secret,id=chap,file=SECRET_FILE"
	}
	return recipe{
		"QEMU", "QEMU has its own initiator (on Debian, in `qemu-block-extra`), and needs no root:",
		"DISK=" + shell.Word(options) + "\nqemu-img info" + secret + ` --image-opts "$DISK"`,
		"Give it to a machine with `-drive \"if=virtio,discard=unmap,$DISK\"`.",
	}
}

func (r route) windows() recipe {
	host, port, _ := net.SplitHostPort(r.Portal)
	var chap string
	if r.CHAP != nil {
		// PowerShell takes the typographic single quotes for quotes too.
		user := strings.NewReplacer("'", "''", "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛").Replace(r.CHAP.User)
		chap = " -AuthenticationType ONEWAYCHAP -ChapUsername '" + user + "' -ChapSecret SECRET"
	}
	return recipe{
		"Windows", "In PowerShell, as an administrator:",
		"Set-Service MSiSCSI -StartupType Automatic\nStart-Service MSiSCSI\n" +
			"New-IscsiTargetPortal -TargetPortalAddress " + host + " -TargetPortalPortNumber " + port +
			"\nConnect-IscsiTarget -NodeAddress " + r.Target + " -IsPersistent $true" + chap,
		"Then bring the disk online in Disk Management. Raise the initiator's `MaxRequestHoldTime`, or I/O fails once the array has been away for 60 s. " +
			"`docs/tasks/hosts.md` has the settings for several paths. These are the usual steps for any target, and have not been tried with Basalt.",
	}
}

func (r route) esxi() recipe {
	var chap string
	if r.CHAP != nil {
		chap = "esxcli iscsi adapter auth chap set -A vmhba64 --direction=uni --level=required --authname=" + shell.Word(r.CHAP.User) + " --secret=SECRET\n"
	}
	return recipe{
		"ESXi", "`esxcli iscsi adapter list` names the software adapter, here `vmhba64`:",
		"esxcli iscsi software set --enabled=true\nesxcli iscsi adapter discovery sendtarget add -A vmhba64 -a " + shell.Word(r.Portal) + "\n" +
			chap + "esxcli storage core adapter rescan -A vmhba64",
		"Then make a datastore on the disk. `docs/tasks/hosts.md` has the settings for several paths. " +
			"These are the usual steps for any target, and have not been tried with Basalt.",
	}
}

func (r route) proxmox() recipe {
	return recipe{
		"Proxmox", "Make all nodes hosts in one group. So that they wait while the array restarts, give each the udev rule for Linux, and " +
			"`node.session.timeo.replacement_timeout = -1` in `/etc/iscsi/iscsid.conf`. Then, on any node:",
		"pvesm add iscsi basalt --portal " + shell.Word(r.Portal) + " --target " + r.Target + " --content images",
		"Any CHAP settings go in that file too. These are the usual steps for any target, and have not been tried with Basalt.",
	}
}
