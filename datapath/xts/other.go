//go:build !amd64

package xts

const best = library

type schedules struct{}

func expand(*[KeySize]byte) *schedules { return nil }

func (*schedules) run(kernel, []byte, []byte, uint64, bool) {}
