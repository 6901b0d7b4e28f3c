package volumes

import (
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
)

const delayRecords catalog.Records[purgeDelay] = "purge_delay"

// A purgeDelay is how long whatever is deleted must be kept, whoever asks. It is a defence against
// someone who has an administrator's token, so everything here goes by the array's age, which no
// request can advance. Two rules make it hold:
//
//   - A lower delay waits for the present one to pass.
//   - What is deleted is held for the delay of that moment or of this, whichever is longer.
//
// The alternative, a date of expiry in each record, would trust the clock, and would not let an owner
// who finds a break-in buy time by raising the delay.
type purgeDelay struct {
	Hours int `json:"hours"`
	// Lower takes the place of Hours, Hours after it was Asked for.
	Lower int           `json:"lower,omitempty"`
	Asked clock.Reading `json:"asked,omitzero"`
	// Lifted is when someone at the machine last ended the delay. No earlier deletion is held by its own.
	Lifted clock.Reading `json:"lifted,omitzero"`
}

// A deletion is when something was deleted, and the delay that it was promised.
type deletion struct {
	clock.Reading
	Delay time.Duration `json:"delay,omitempty"`
}

func (d purgeDelay) length() time.Duration { return time.Duration(d.Hours) * time.Hour }

func (d purgeDelay) isFalling() bool { return d.Asked.Age != 0 }

// at returns the delay as it stands at a moment.
func (d purgeDelay) at(now clock.Reading) purgeDelay {
	if d.isFalling() && now.Passed(d.Asked.Age, d.length()) {
		return purgeDelay{Hours: d.Lower, Lifted: d.Lifted}
	}
	return d
}

// changedTo keeps the wait that a lower value has served only for one that is no lower still.
func (d purgeDelay) changedTo(hours int, now clock.Reading) purgeDelay {
	switch d = d.at(now); {
	case hours >= d.Hours:
		return purgeDelay{Hours: hours, Lifted: d.Lifted}
	case !d.isFalling() || hours < d.Lower:
		d.Asked = now
	}
	d.Lower = hours
	return d
}

// hold is for how long after a deletion a purge is refused. The delay must be as it stands now.
func (d purgeDelay) hold(of deletion) time.Duration {
	if of.Age < d.Lifted.Age {
		return d.length()
	}
	return max(of.Delay, d.length())
}

// holds reports whether a purge must be refused.
func (d purgeDelay) holds(of deletion, now clock.Reading) bool {
	return !now.Passed(of.Age, d.at(now).hold(of))
}

// life is how long after a deletion the array purges by itself. Lifting the delay shortens no life to
// less than a day from then, since an owner who lifts it has often not finished undeleting.
func (d purgeDelay) life(of deletion, atLeast time.Duration, now clock.Reading) time.Duration {
	life := max(atLeast, of.Delay, d.at(now).length())
	if of.Age < d.Lifted.Age {
		life = max(life, d.Lifted.Age.Sub(of.Age)+UndeleteWindow)
	}
	return life
}
