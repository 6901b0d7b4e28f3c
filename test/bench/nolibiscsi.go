//go:build !libiscsi

package main

var connect connector
