package rig

import (
	"math/rand/v2"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/realdata"
)

func (r *Rig) CreateVolume(name string, size int64) volumes.Volume {
	r.T.Helper()
	v, err := r.Rooms().Volumes.Create(volumes.Spec{Name: name, Size: &size}, "")
	r.OK(err)
	return v
}

// Attach gives a volume to the host, and returns its device and its LUN.
func (r *Rig) Attach(volume string) (block.Device, int) {
	r.T.Helper()
	at, err := r.Rooms().Access.Attach(volume, access.AttachmentSpec{Host: "one"})
	r.OK(err)
	return r.Rooms().Access.Masking(block.ISCSI).Units(IQN)[uint16(at.LUN)], at.LUN
}

func (r *Rig) Stream(seed uint64) *realdata.Stream {
	r.T.Helper()
	s, err := realdata.New(realdata.Options{Seed: seed})
	r.OK(err)
	return s
}

// Fill writes the start of a detached volume, and Holds checks it.
func (r *Rig) Fill(volume string, seed uint64) {
	r.T.Helper()
	d, _ := r.Attach(volume)
	p := make([]byte, FillSize)
	r.Stream(seed).Fill(p, 0)
	r.OK(d.Write(p, 0, false))
	r.OK(r.Rooms().Access.Detach(volume, "one"))
}

func (r *Rig) Holds(volume string, seed uint64) {
	r.T.Helper()
	d, _ := r.Attach(volume)
	p := make([]byte, FillSize)
	r.OK(d.Read(p, 0))
	r.OK(r.Stream(seed).Verify(p, 0))
	r.OK(r.Rooms().Access.Detach(volume, "one"))
}

// StoreNoise makes a volume, and fills it with what does not reduce.
func (r *Rig) StoreNoise(volume string, size int64) {
	r.T.Helper()
	r.CreateVolume(volume, size)
	d, _ := r.Attach(volume)
	p, noise := make([]byte, 1<<20), rand.NewChaCha8([32]byte{})
	for offset := int64(0); offset < size; offset += int64(len(p)) {
		r.Must(noise.Read(p))
		r.OK(d.Write(p, offset, false))
	}
}

func (r *Rig) SnapshotNames(volume string) (names []string) {
	r.T.Helper()
	page, err := r.Rooms().Volumes.Snapshots(volume, paging.Cursor{})
	r.OK(err)
	for _, s := range page.Items {
		names = append(names, s.Name)
	}
	return names
}
