package access_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"runtime"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/nvme"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/test/nvmehost"
	"github.com/basalt-storage/basalt/test/rig"
)

// In these tests a host reacts to each event at once, while the request that caused it is still under way.

const toldRounds = 10

// meanwhile runs a change beside a host's reaction.
func meanwhile(r *rig.Rig, change func() error, react func()) {
	done := make(chan error, 1)
	go func() { done <- change() }()
	react()
	r.OK(<-done)
}

// ask sends a command that needs no data from the host.
func ask(session *scsi.Nexus, lun uint16, cdb ...byte) (scsi.Sense, []byte) {
	c, request := new(scsi.Command), scsi.Request{LUN: lun, Direction: scsi.DataIn, Expected: 4096}
	copy(request.CDB[:], cdb)
	if session.Begin(c, request); c.Failed() {
		return c.Sense, nil
	}
	answer := make([]byte, c.BufferSize())
	c.Execute(answer)
	return c.Sense, answer[:c.Transfer()]
}

func TestAUnitAttentionComesAfterItsChange(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.OK(attachAt(r, "db", "one", 0))
	a, session, be := r.Rooms(), logIn(r, "1"), binary.BigEndian
	ask(session, 0) // takes the attention for a new session
	expect := func(attention uint16, change func() error, shows func() bool) {
		t.Helper()
		meanwhile(r, change, func() {
			var sense scsi.Sense
			for ; sense.Status == scsi.StatusGood; runtime.Gosched() {
				sense, _ = ask(session, 0)
			}
			if sense.Code != attention || !shows() {
				t.Errorf("told %#04x, want %#04x and then the change", sense.Code, attention)
			}
		})
	}
	listed := func(lun byte) bool {
		_, list := ask(session, 0, 0xa0, 0, 0, 0, 0, 0, 0, 0, 0x10)
		return bytes.HasSuffix(list, []byte{1: lun, 7: 0})
	}
	for round := range toldRounds {
		size, name, lun := int64(round+2)*rig.FillSize, fmt.Sprint("v", round), byte(round+1)
		expect(0x2a09, func() error { return rig.ErrOf(a.Volumes.Change("db", volumes.Spec{Size: &size})) }, func() bool {
			_, capacity := ask(session, 0, 0x25)
			sense, _ := ask(session, 0, append(be.AppendUint32([]byte{0x28, 0}, uint32(size/512-1)), 0, 0, 1)...)
			return int64(be.Uint32(capacity)) == size/512-1 && sense.Status == scsi.StatusGood
		})
		cache := []string{volumes.WriteBack, volumes.WriteThrough}[round%2]
		expect(0x2a01, func() error { return rig.ErrOf(a.Volumes.Change("db", volumes.Spec{WriteCache: cache})) }, func() bool {
			_, page := ask(session, 0, 0x1a, 0x08, 0x08, 0, 0xff)
			return (page[6]&0x04 != 0) == (cache == volumes.WriteBack)
		})
		r.CreateVolume(name, rig.FillSize)
		expect(0x3f0e, func() error { return attachAt(r, name, "one", int(lun)) }, func() bool {
			ask(session, uint16(lun))
			sense, _ := ask(session, uint16(lun), 0x28, 0, 0, 0, 0, 0, 0, 0, 1)
			return listed(lun) && sense.Status == scsi.StatusGood
		})
		expect(0x3f0e, func() error { return a.Access.Detach(name, "one") }, func() bool { return !listed(lun) })
	}
}

func connectOverNVMe(r *rig.Rig) *nvmehost.Controller {
	const nqn = "nqn.2026-01.test:modern"
	a := r.Rooms()
	r.Must(a.Access.CreateHost(access.HostSpec{Name: "modern", NQNs: []string{nqn}}))
	server := nvme.NewServer(nvme.Config{
		NQN: a.NQN(), Masking: a.Access.Masking(block.NVMe), Secrets: a.Access.DHCHAP, Changed: a.Catalog.Changed, Buffers: buffer.NewPool(transport.MinBufferLimit),
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.OK(err)
	go func() { _ = server.Serve(listener) }() // it ends only by being closed
	r.T.Cleanup(func() { server.Close() })
	host, err := nvmehost.Connect(nvmehost.Target{Address: listener.Addr().String(), Subsystem: a.NQN(), Host: nqn}, nvmehost.Options{}, 1)
	r.OK(err)
	r.T.Cleanup(host.Close)
	r.OK(host.Admin.Must(nvmehost.SetFeature(0x0b, 1<<8)))
	return host
}

func TestAnNVMeEventComesAfterItsChange(t *testing.T) {
	r := rig.New(t)
	a, host, le := r.Rooms(), connectOverNVMe(r), binary.LittleEndian
	expect := func(size int64, change func() error) {
		t.Helper()
		meanwhile(r, change, func() {
			log, list, namespace := nvmehost.GetLog(4, 0, 4096), nvmehost.Identify(2, 0), nvmehost.Identify(0, host.Namespace)
			for _, c := range []*nvmehost.Command{{Words: [16]uint32{0x0c}}, log, list, namespace} {
				r.OK(host.Admin.Must(c))
			}
			if le.Uint32(log.In) != host.Namespace || (le.Uint32(list.In) == host.Namespace) != (size > 0) || int64(le.Uint64(namespace.In)) != size/512 {
				t.Errorf("namespace %d should have %d bytes: the log has % x, the list % x, and it % x", host.Namespace, size, log.In[:4], list.In[:4], namespace.In[:8])
			}
			if size > 0 {
				r.OK(host.Queues[0].Must(host.Read(make([]byte, 512), size-512)))
			}
		})
	}
	for round := range toldRounds {
		name, grown := fmt.Sprint("v", round), int64(2*rig.FillSize)
		r.CreateVolume(name, rig.FillSize)
		host.Namespace++
		expect(rig.FillSize, func() error { return rig.ErrOf(a.Access.Attach(name, access.AttachmentSpec{Host: "modern"})) })
		expect(grown, func() error { return rig.ErrOf(a.Volumes.Change(name, volumes.Spec{Size: &grown})) })
		expect(0, func() error { return a.Access.Detach(name, "modern") })
	}
}
