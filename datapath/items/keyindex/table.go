package keyindex

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// A table is a hash table with linear probing, whose entries lie nearly in the order of their hashes.
// Expiries are in a column of their own, which exists only while an entry has one, and is quick to search.
type table struct {
	entries  []Packed
	expiries []uint32
	count    int
	// soonest is no later than any expiry.
	soonest uint32

	entryMemory  *buffer.Mapping[Packed]
	expiryMemory *buffer.Mapping[uint32]
}

const minEntries = 16

func (t *table) memory() int64 {
	return int64(len(t.entries)*int(unsafe.Sizeof(Packed{})) + len(t.expiries)*int(unsafe.Sizeof(uint32(0))))
}

func (t *table) home(name uint64) int {
	home, _ := bits.Mul64(upper(name), uint64(len(t.entries)))
	return int(home)
}

func (t *table) after(i int) int {
	if i+1 == len(t.entries) {
		return 0
	}
	return i + 1
}

// probe returns the place of a hash's entry, or else where it would go.
func (t *table) probe(h Hash) (i int, found bool) {
	if len(t.entries) == 0 {
		return 0, false
	}
	for i = t.home(uint64(h)); !t.entries[i].empty(); i = t.after(i) {
		if upper(t.entries[i].Name) == upper(uint64(h)) {
			return i, true
		}
	}
	return i, false
}

func (t *table) at(i int) Entry {
	if t.expiries == nil {
		return Entry{Packed: t.entries[i]}
	}
	return Entry{t.entries[i], t.expiries[i]}
}

func (t *table) set(i int, e Entry) {
	if e.Expires != 0 {
		if t.expiries == nil {
			t.expiryMemory = buffer.Map[uint32](len(t.entries))
			t.expiries, t.soonest = t.expiryMemory.Items, math.MaxUint32
		}
		t.soonest = min(t.soonest, e.Expires)
	}
	if t.entries[i] = e.Packed; t.expiries != nil {
		t.expiries[i] = e.Expires
	}
}

// grow makes room for one more entry.
func (t *table) grow() {
	if 8*(t.count+1) > 7*len(t.entries) {
		t.resize(len(t.entries) * 6 / 5)
	}
}

func (t *table) shrink() {
	if 3*t.count < 2*len(t.entries) && len(t.entries) > 2*minEntries {
		t.resize(t.count * 5 / 4)
	}
}

func (t *table) resize(size int) {
	old := *t
	defer old.free()
	*t = table{count: old.count, entryMemory: buffer.Map[Packed](max(minEntries, size))}
	t.entries = t.entryMemory.Items
	for i, e := range old.entries {
		if !e.empty() {
			place, _ := t.probe(Hash(e.Name))
			t.set(place, old.at(i))
		}
	}
}

func (t *table) free() {
	t.entryMemory.Free()
	t.expiryMemory.Free()
	*t = table{}
}

// remove closes the gap with whatever could not be found across it.
func (t *table) remove(gap int) {
	for i, size := t.after(gap), len(t.entries); !t.entries[i].empty(); i = t.after(i) {
		if (i-t.home(t.entries[i].Name)+size)%size >= (i-gap+size)%size {
			t.set(gap, t.at(i))
			gap = i
		}
	}
	t.set(gap, Entry{})
	t.count--
}

// expire removes the entries that have expired by a time.
func (t *table) expire(now uint32) (swept Swept) {
	if t.expiries == nil || t.soonest > now {
		return swept
	}
	swept.Looked, t.soonest = int64(len(t.expiries)), math.MaxUint32
	for i := range t.expiries {
		for t.expiries[i]-1 < now { // zero wraps round
			swept.add(t.entries[i])
			t.remove(i)
		}
	}
	soonest := uint32(math.MaxUint32)
	for _, expires := range t.expiries {
		soonest = min(soonest, expires-1)
	}
	if t.soonest = soonest + 1; t.soonest == 0 {
		t.expiryMemory.Free()
		t.expiries, t.expiryMemory = nil, nil
	}
	t.shrink()
	return swept
}

// between appends the entries whose hashes are from first to last.
func (t *table) between(first, last uint64, into []Entry) []Entry {
	if t.count == 0 {
		return into
	}
	from := t.home(first)
	for i, looked := from, 0; looked < len(t.entries); i, looked = t.after(i), looked+1 {
		if e := t.entries[i]; !e.empty() && first <= upper(e.Name) && upper(e.Name) <= last {
			into = append(into, t.at(i))
		} else if e.empty() && from+looked >= t.home(last) {
			break
		}
	}
	return into
}
