package memcached

import "testing"

// A client that pipelines quiet commands would take a reply for that of a later one.
func TestQuietArithmeticIsQuietWhenItCreates(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ma n N0 J7 q\r\nma m N0 q v\r\nma missing q\r\nmg n v", "NF\r\nVA 1\r\n7")
}

func TestMetaGetWithholdsAValueThatTheClientHas(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ms k 2 E5 T100\r\nab", "HD")
	c.expect("mg k C4 v c", "VA 2 c5\r\nab")
	c.expect("mg k C5 v c s T0", "HD c5 s2")
	c.expect("mg k t", "HD t-1")
	c.expect("mg missing C5 v", "EN")
	c.expect("ms n 1 E5\r\n1\r\nma n C5 E5 v", "HD\r\nVA 1\r\n2")
}

func TestKeysAreReturnedInBase64(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ms Zm9v 1 b\r\n1", "HD")
	c.expect("mg foo k", "HD kZm9v b")
	c.expect("ma foo k", "HD kfoo")
	c.expect("ma Zm9v b k", "HD kZm9v b")
	c.expect("mg AA0K b k N0", "HD kAA0K b W")
}
