package console

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
)

// attend types lines at a console, walks away, and returns what it showed and did.
func attend(t *testing.T, fake *machinetest.Fake, lines ...string) (screen string, done []string) {
	return attendArray(t, fake, Status{State: "degraded", Alerts: []string{"drive \x1b[2J failed"}}, lines...)
}

func attendArray(t *testing.T, fake *machinetest.Fake, status Status, lines ...string) (screen string, done []string) {
	synctest.Test(t, func(*testing.T) {
		var out strings.Builder
		stop, typed, echoing := make(chan struct{}), make(chan string), true
		s := &session{stop: stop, out: &out, typed: typed, echo: func(on bool) { echoing = on }, Console: &Console{
			Machine: fake.Machine(),
			Status:  func() Status { return status },
			Audit:   func(action, object string, _ error) { done = append(done, action+" "+object) },
			Unlock: func(passphrase string) error {
				if done = append(done, passphrase); passphrase != "open sesame" {
					return errors.New("that is wrong")
				}
				status = Status{State: "healthy"}
				return nil
			},
			LiftPurgeDelay: func() (string, error) {
				done = append(done, "lifted")
				return "It is off.", nil
			},
			SetAdministrator: func(name, password string) error {
				done = append(done, fmt.Sprintf("%s has %q", name, password))
				return nil
			},
		}}
		go s.run()
		for _, line := range lines {
			time.Sleep(2 * bannerInterval)
			if synctest.Wait(); echoing {
				fmt.Fprintln(&out, line)
			}
			typed <- line
		}
		time.Sleep(2 * answerPatience)
		close(stop)
		synctest.Wait()
		screen = out.String()
	})
	return screen, done
}

func TestTheBannerGivesTheWayIn(t *testing.T) {
	screen, _ := attend(t, machinetest.New(), "")
	if strings.Count(screen, "https://") != 2 || strings.Count(screen, "https://192.0.2.2/") != 2 || strings.Contains(screen, "\x1b") {
		t.Errorf("want the one address, at the start and after Enter:\n%s", screen)
	}
}

func TestAnAddressIsSetAndKept(t *testing.T) {
	fake := machinetest.New()
	attend(t, fake, " Address", "", "192.0.2.7/24", "192.0.2.1", "yes")
	want := machine.NetworkSettings{
		Interfaces: []machine.Interface{{Name: "enp2s0", Addresses: []string{"192.0.2.7/24"}}},
		Routes:     []machine.Route{{To: "default", Via: "192.0.2.1"}},
	}
	if !reflect.DeepEqual(fake.Confirmed, want) {
		t.Errorf("the settings are %+v", fake.Confirmed)
	}
	if attend(t, fake, "address", "reset", "yes"); fake.Confirmed.Interfaces != nil {
		t.Errorf("after a reset they are %+v", fake.Confirmed)
	}
}

func TestAPasswordIsSetUnseen(t *testing.T) {
	screen, done := attend(t, machinetest.New(), "password", "", " open sesame ", " open sesame ")
	if want := []string{`admin has " open sesame "`, "change-user admin"}; !slices.Equal(done, want) || strings.Contains(screen, "sesame") {
		t.Errorf("it did %q, and showed\n%s", done, screen)
	}
}

var locked = Status{State: "locked", Fingerprint: "AB12", ClaimCode: "AAAA-BBBB-CCCC"}

func TestALockedArraysBannerLeadsToTheUnlock(t *testing.T) {
	screen, _ := attendArray(t, machinetest.New(), locked)
	if !regexp.MustCompile(`(?s)is locked.*https://.*AB12\s+is of a temporary.*type unlock.*array unlock.*AAAA-BBBB-CCCC`).MatchString(screen) ||
		strings.Contains(screen, "array claim") {
		t.Errorf("it shows\n%s", screen)
	}
}

func TestAnArrayIsUnlockedUnseen(t *testing.T) {
	screen, done := attendArray(t, machinetest.New(), locked, "unlock", "", "unlock", "shut sesame", "Unlock", "open sesame", "unlock")
	if !slices.Equal(done, []string{"shut sesame", "open sesame"}) || strings.Contains(screen, "sesame") ||
		!regexp.MustCompile(`(?s)nothing was done.*that is wrong.*Done.*is healthy.*not locked`).MatchString(screen) {
		t.Errorf("it did %q, and showed\n%s", done, screen)
	}
}

func TestALockedArrayTakesAnAddressButNoPassword(t *testing.T) {
	screen, done := attendArray(t, machinetest.New(), locked, "password", "address", "", "192.0.2.7/24", "", "yes")
	if !slices.Equal(done, []string{"change-network enp2s0"}) || !regexp.MustCompile(`(?s)type unlock first.*will replace`).MatchString(screen) {
		t.Errorf("it did %q, and showed\n%s", done, screen)
	}
}

func TestThePurgeDelayIsLifted(t *testing.T) {
	if screen, done := attend(t, machinetest.New(), "lift", "yes"); !slices.Equal(done, []string{"lifted"}) || !strings.Contains(screen, "It is off.") {
		t.Errorf("it did %q, and showed\n%s", done, screen)
	}
}

func TestNothingHappensWithoutAWholeAnswer(t *testing.T) {
	for _, lines := range [][]string{
		{"reboot", "y"}, {"lift", "y"}, {"shutdown"}, {"address", "", "192.0.2.7/24"}, {"password", "", "one", "other"}, {"password", "ops"}, {"\xff\x00", "yes"},
	} {
		fake := machinetest.New()
		if _, done := attend(t, fake, lines...); done != nil || fake.Power != nil || fake.Settings.Interfaces != nil {
			t.Errorf("%q did %q", lines, done)
		}
	}
}
