//go:build !amd64

package fingerprint

var available kernels

func (kernels) several([]Sum, []*Block) (done int) { return 0 }
