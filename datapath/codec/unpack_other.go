//go:build !amd64

package codec

func unpack(_, _ []byte) bool { return false }
