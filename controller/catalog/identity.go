package catalog

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// MaxNameLength is that of a DNS label, so that a host can go by its own name.
const MaxNameLength = 63

var nameForm = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// CheckName admits only names that need no quoting in a URL, a shell or a page.
func CheckName(name string) error {
	if len(name) > MaxNameLength {
		return refusal.BadField("name", "a name has at most %d characters", MaxNameLength)
	}
	if !nameForm.MatchString(name) {
		return refusal.BadField("name", "%q cannot be a name: use A-Z, a-z, 0-9, '.', '_' and '-', and start with a letter or digit", name)
	}
	return nil
}

// An ID numbers an object for life, whatever it is renamed to. Ids are never reused.
type ID uint64

// Key sorts as the numbers do.
func (i ID) Key() string { return fmt.Sprintf("%012x", uint64(i)) }

// ParseID undoes Key.
func ParseID(key string) ID {
	number, _ := strconv.ParseUint(key, 16, 64) // we wrote it
	return ID(number)
}

const lastIDRecord Records[ID] = "sequence"

// NewID takes the next id, for the change in hand to record. One that fails leaves a gap.
func (c *Catalog) NewID() ID {
	c.lastID++
	return c.lastID
}

// LastID numbers the latest change. It comes after BeginChange.
func (c *Catalog) LastID() ID { return c.lastID }

func (c *Catalog) recordedLastID() (last ID, err error) {
	err = lastIDRecord.Load(c, &last)
	return last, err
}
