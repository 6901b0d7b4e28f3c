package memcached

import "testing"

// A client that pipelines quiet commands would take a reply for that of a later one.
func TestQuietArithmeticIsQuietWhenItCreates(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ma n N0 J7 q\r\nma m N0 q v\r\nma missing q\r\nmg n v", "NF\r\nVA 1\r\n7")
}
