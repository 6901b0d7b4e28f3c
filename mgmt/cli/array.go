package cli

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type arrayCommands struct {
	Show          arrayShow          `cmd:"" default:"1" help:"Show the array's state and space."`
	Claim         arrayClaim         `cmd:"" help:"Trade the code on a new array's console for a token."`
	Format        arrayFormat        `cmd:"" help:"Make an array of blank drives."`
	Unlock        arrayUnlock        `cmd:"" help:"Start a locked array, with a passphrase or the recovery key. It takes no token."`
	Encrypt       arrayEncrypt       `cmd:"" help:"Encrypt a plain array while it serves."`
	Erase         arrayErase         `cmd:"" help:"Destroy an encrypted array, by wiping its keys."`
	Collect       arrayCollect       `cmd:"" help:"Free unused space, and make the space figures exact."`
	Scrub         arrayScrub         `cmd:"" help:"Verify everything, and repair what parity can."`
	Settings      arraySettings      `cmd:"" help:"Show or change the array's settings."`
	Datapath      arrayDatapath      `cmd:"" help:"Show the write mode, the cache and the drives' queues."`
	History       arrayHistory       `cmd:"" help:"Show IOPS, bandwidth and latency over time."`
	Metrics       arrayMetrics       `cmd:"" help:"Print every figure, as Prometheus reads them."`
	SupportBundle arraySupportBundle `cmd:"" help:"Save the array's state and log, without secrets or data."`
}

type arrayShow struct{}

func (arrayShow) Run(s *Session) error { return show(s, http.MethodGet, "/array", nil, describeArray) }

func describeArray(s *Session, a api.Array) {
	rows := [][]string{{"State", a.State}}
	add := func(when bool, name, value string) {
		if when {
			rows = append(rows, []string{name, value})
		}
	}
	add(a.Name != "" && a.Name != settings.DefaultName(a.ID), "Name", a.Name)
	add(a.Reason != "", "Reason", a.Reason)
	add(len(a.MissingDrives) > 0, "Missing", strings.Join(missingDrives(a), ", "))
	if a.RebuildProgress != nil {
		add(true, "Rebuilt", percent(*a.RebuildProgress))
	}
	if a.RebuildSecondsLeft != nil && a.RebuildBytesPerSecond != nil {
		add(true, "Rebuild rate", describeSpeed(*a.RebuildBytesPerSecond, a.RebuildSecondsLeft))
	}
	add(a.Encrypted, "Encryption", describeEncryption(a.Status))
	add(a.Full, "Full", "new data is refused")
	add(a.LostBytes > 0, "Lost", inBytes(a.LostBytes)+": see basalt losses")
	add(a.LossesPending, "Damage", "the array is finding out what is lost")
	if a.IQN != "" {
		rows = append(rows, [][]string{
			{"Target", a.IQN},
			{"Portal", s.portal(a.Portal)},
			{"Subsystem", a.NQN},
			{"NVMe portal", s.portal(a.NVMePortal)},
			{"Raw", fmt.Sprintf("%s, parity %d", inBytes(a.RawBytes), a.Parity)},
			{"Usable", inBytes(a.UsableBytes)},
			{"Stored", fmt.Sprintf("%s (%s)", inBytes(a.StoredBytes), percent(min(1, float64(a.StoredBytes)/float64(max(a.UsableBytes, 1)))))},
			{"Garbage", inBytes(a.GarbageBytes)},
			{"Written", inBytes(a.WrittenBytes)},
			{"Reduction", describeReduction(a.Status)},
			{"Next scrub", localTime(a.NextScrubAt)},
		}...)
	}
	if a.LastScrub != nil {
		add(true, "Last scrub", localTime(a.LastScrub.FinishedAt)+": "+describeScrub(a.LastScrub))
	}
	s.columns(rows)
}

// missingDrives has only paths from an array of the first release.
func missingDrives(a api.Array) []string {
	if len(a.MissingTitles) > 0 {
		return a.MissingTitles
	}
	return a.MissingDrives
}

func describeReduction(a controller.Status) string {
	return fmt.Sprintf("%.2f:1 (deduplication %.2f:1, compression %.2f:1)", a.ReductionRatio, a.Savings.DeduplicationRatio, a.Savings.CompressionRatio)
}

type arrayClaim struct {
	Code string `arg:"" help:"The code on the console."`
	User string `placeholder:"NAME" help:"Make the first user instead, and print a session's token."`
}

func (c arrayClaim) Run(s *Session) (err error) {
	body := fields{"code": c.Code}
	if c.User != "" {
		body["name"] = c.User
		if body["password"], err = s.newPassword(); err != nil {
			return err
		}
	}
	return show(s, http.MethodPost, "/claim", body, func(s *Session, t api.Claim) { s.say("%s", t.Token) })
}

type arrayFormat struct {
	Drives      []string `arg:"" optional:"" name:"drive" help:"The drives, by serial number or path (default: every blank one)."`
	Parity      *int     `placeholder:"N" help:"How many drives may be lost at once, 1 to 3 (default: 2)."`
	Overwrite   bool     `help:"Destroy what the named drives hold."`
	RebuildRoom *bool    `negatable:"" help:"Keep room to rebuild the largest drive (the default), or give it to data."`

	PurgeDelayHours int `placeholder:"HOURS" help:"Keep whatever is deleted for so long, whoever asks (default: no delay)."`

	Encrypt bool `help:"Encrypt the array, and print its recovery key this once."`
	encryptionFlags
}

// Validate is called by kong.
func (c arrayFormat) Validate() error {
	if !c.Encrypt && c.encryptionFlags != (encryptionFlags{}) {
		return errors.New("--passphrase-file and --tpm need --encrypt")
	}
	return nil
}

func (c arrayFormat) Run(s *Session) (err error) {
	body := fields{"overwrite": c.Overwrite}
	optional(body, "parity", c.Parity)
	optional(body, "rebuild_room", c.RebuildRoom)
	optional(body, "purge_delay_hours", c.PurgeDelayHours)
	for i := range c.Drives {
		if c.Drives[i], err = s.driveInSight(c.Drives[i]); err != nil {
			return err
		}
		body["drives"] = c.Drives
	}
	if c.Overwrite && len(c.Drives) > 0 {
		if err := s.confirm("Destroy what is on " + strings.Join(c.Drives, ", ") + "?"); err != nil {
			return err
		}
	}
	if c.Encrypt {
		if body["encryption"], err = c.spec(s); err != nil {
			return err
		}
	}
	return show(s, http.MethodPost, "/array", body, func(s *Session, a api.NewArray) {
		if describeArray(s, a.Array); a.RecoveryKey != "" {
			s.say("")
			s.showRecoveryKey(a.RecoveryKey)
		}
	})
}

type arrayCollect struct {
	Deep bool `help:"Also compress the data harder."`
	waiting
}

func (c arrayCollect) Run(s *Session) error {
	return c.start(s, http.MethodPost, "/array/collect", fields{"deep": c.Deep})
}

type arrayScrub struct{ waiting }

func (c arrayScrub) Run(s *Session) error { return c.start(s, http.MethodPost, "/array/scrub", nil) }

type alertCommands struct {
	List alertList `cmd:"" default:"1" help:"List what needs attention now."`
}

type alertList struct{ selection }

func (c alertList) Run(s *Session) error {
	return list(s, c.of("/alerts"), table[alert.Alert]{
		header: []string{"SEVERITY", "KIND", "MESSAGE"},
		row:    func(a alert.Alert) []string { return []string{a.Severity, a.Kind, a.Message} },
		empty:  "No alerts.",
	})
}
