package node

import (
	"github.com/basalt-storage/basalt/appliance/version"
	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/iscsi"
	"github.com/basalt-storage/basalt/controller/front/nvme"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// bufferShare divides the memory budget: the front ends' buffers get one such share between them.
const bufferShare = 8

func (n *Node) makeFrontEnds(array *controller.Array) {
	buffers := buffer.NewPool(n.config.Memory / bufferShare)
	target := iscsi.NewServer(iscsi.Config{
		TargetName: array.IQN(), Masking: array.Access.Masking(block.ISCSI), CHAP: array.Access.CHAP,
		Gauge: &array.Gauge, Portals: n.iscsi.portals, Buffers: buffers, Log: n.config.Log,
	})
	n.iscsi.attach(array, target, target.Sessions)
	array.Access.WatchContests(target.Contests)
	subsystem := nvme.NewServer(nvme.Config{
		NQN: array.NQN(), Serial: array.ID(), Firmware: version.Running(),
		Masking: array.Access.Masking(block.NVMe), Secrets: array.Access.DHCHAP, Changed: array.Catalog.Changed, Health: array.Health,
		Portals: n.nvme.portals, Buffers: buffers, Log: n.config.Log,
	})
	n.nvme.attach(array, subsystem, subsystem.Controllers)
}

func (n *Node) serveVolumes() {
	n.iscsi.serve()
	n.nvme.serve()
}

func (n *Node) portal(protocol block.Protocol) string {
	if protocol == block.NVMe {
		return n.nvme.portal()
	}
	return n.iscsi.portal()
}
