package engine

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/datapath/base"
)

// catalog is the controller's values. A value is replaced, never changed in place.
type catalog struct {
	values   map[string][]byte
	size     int
	revision uint64
}

// entryOverhead is the two lengths stored with a key and its value.
const entryOverhead = 6

func (c *catalog) sizeOf(key string) int {
	if value, exists := c.values[key]; exists {
		return len(key) + len(value) + entryOverhead
	}
	return 0
}

func (c *catalog) put(key string, value []byte) {
	c.delete(key)
	c.values[key] = value
	c.size += c.sizeOf(key)
}

func (c *catalog) delete(key string) {
	c.size -= c.sizeOf(key)
	delete(c.values, key)
	c.revision++
}

func encodeCatalog(values map[string][]byte) []byte {
	var e base.Encoder
	for _, key := range slices.Sorted(maps.Keys(values)) {
		e.Sized(2, []byte(key))
		e.Sized(4, values[key])
	}
	return e
}

func (c *catalog) decode(blob []byte) error {
	d := base.Decoder{Rest: blob}
	for len(d.Rest) > 0 {
		key := string(d.Sized(2))
		c.put(key, slices.Clone(d.Sized(4)))
	}
	if d.Short {
		return fmt.Errorf("%w: the catalog is cut short", ErrDamaged)
	}
	return nil
}

// Scan yields the keys that start with prefix, in order. The values must not be changed.
func (e *Engine) Scan(prefix string) iter.Seq2[string, []byte] {
	e.mu.Lock()
	defer e.mu.Unlock()
	return inOrder(withPrefix(e.catalog.values, prefix))
}

func withPrefix(values map[string][]byte, prefix string) map[string][]byte {
	found := map[string][]byte{}
	for key, value := range values {
		if strings.HasPrefix(key, prefix) {
			found[key] = value
		}
	}
	return found
}

func inOrder(values map[string][]byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for _, key := range slices.Sorted(maps.Keys(values)) {
			if !yield(key, values[key]) {
				return
			}
		}
	}
}
