//go:build !libiscsi

package load

var connect connector
