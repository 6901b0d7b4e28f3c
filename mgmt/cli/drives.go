package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
)

type driveCommands struct {
	List    driveList    `cmd:"" default:"1" help:"List members, and other drives in sight."`
	Add     driveAdd     `cmd:"" help:"Add a drive, or take back one that failed."`
	Replace driveReplace `cmd:"" help:"Add a drive, then remove a member."`
	Remove  driveRemove  `cmd:"" aliases:"evacuate" help:"Move a member's data to the others, and forget it."`
	Locate  driveLocate  `cmd:"" help:"Turn on the light of a drive's slot."`
}

var driveTable = table[drives.Drive]{
	header: []string{"SERIAL", "SLOT", "PATH", "STATE", "SIZE", "USED", "MODEL", "WEAR", "TEMP", "REPAIRS", "ID", "REASON"},
	row: func(d drives.Drive) []string {
		return []string{
			d.Serial, slotOf(d), d.Path, d.State, inBytes(d.SizeBytes), inBytes(d.UsedBytes), d.Model,
			measured(d.WearPercent, "%"), measured(d.Temperature, "C"), fmt.Sprint(d.Repairs), d.ID, cmp.Or(d.Reason, d.Warning, flaw(d)),
		}
	},
	empty: "No drives are in sight.",
}

func slotOf(d drives.Drive) string {
	if d.Locate != nil && *d.Locate {
		return d.Slot + " (lit)"
	}
	return d.Slot
}

func flaw(d drives.Drive) string {
	switch {
	case d.Behind:
		return "it is an earlier image, and is being brought up to date"
	case d.Suspect:
		return "it has needed many repairs, and is being scrubbed"
	case d.UnresolvedRepairs > 0:
		return fmt.Sprint("repairs since a scrub last found none: ", d.UnresolvedRepairs)
	}
	return ""
}

func measured(value *int, unit string) string {
	if value == nil {
		return ""
	}
	return fmt.Sprint(*value, unit)
}

type driveList struct{ selection }

func (c driveList) Run(s *Session) error { return list(s, c.of("/drives"), driveTable) }

type driveAdd struct {
	Path      string `arg:"" name:"drive" help:"Its serial number, or the path of a block device or a file."`
	Overwrite bool   `help:"Destroy what it holds."`
}

func (c driveAdd) Run(s *Session) error {
	path, err := s.newDrive(c.Path, c.Overwrite)
	if err != nil {
		return err
	}
	return show(s, http.MethodPost, "/drives", fields{"path": path, "overwrite": c.Overwrite}, driveTable.one)
}

type driveReplace struct {
	Member    string `arg:"" help:"The member's serial number, id, path or file name."`
	Path      string `arg:"" name:"drive" help:"The new drive's serial number or path."`
	Overwrite bool   `help:"Destroy what the new drive holds."`
	waiting
}

func (c driveReplace) Run(s *Session) error {
	member, err := s.leavingMember(c.Member)
	if err != nil {
		return err
	}
	path, err := s.newDrive(c.Path, c.Overwrite)
	if err != nil {
		return err
	}
	return c.start(s, http.MethodPost, route("/drives/%s/replace", member), fields{"path": path, "overwrite": c.Overwrite})
}

type driveRemove struct {
	Member string `arg:"" help:"The member's serial number, id, path or file name."`
	waiting
}

func (c driveRemove) Run(s *Session) error {
	member, err := s.leavingMember(c.Member)
	if err != nil {
		return err
	}
	return c.start(s, http.MethodDelete, route("/drives/%s", member), nil)
}

type driveLocate struct {
	Drive string `arg:"" help:"Its serial number, id, path or file name."`
	Off   bool   `help:"Turn the light off."`
}

func (c driveLocate) Run(s *Session) (err error) {
	if strings.Contains(c.Drive, "/") {
		if c.Drive, err = s.driveAt(c.Drive, "drives", func(drives.Drive) bool { return true }); err != nil {
			return err
		}
	}
	return show(s, http.MethodPost, route("/drives/%s/locate", c.Drive), fields{"on": !c.Off}, driveTable.one)
}

func (s *Session) newDrive(name string, overwrite bool) (string, error) {
	path, err := s.driveInSight(name)
	if err == nil && overwrite {
		err = s.confirm(fmt.Sprintf("Destroy what %s holds?", path))
	}
	return path, err
}

func (s *Session) leavingMember(name string) (string, error) {
	member, err := s.member(name)
	if err == nil {
		err = s.confirm(fmt.Sprintf("Move the data off %s, and take it out of the array?", name))
	}
	return member, err
}

// driveInSight passes a serial number on, and takes any other name for a path.
func (s *Session) driveInSight(name string) (string, error) {
	if !strings.Contains(name, "/") {
		all, err := fetchAll[drives.Drive](s, "/drives")
		if err != nil || slices.ContainsFunc(all, func(d drives.Drive) bool { return d.State != "missing" && strings.EqualFold(d.Serial, name) }) {
			return name, err
		}
	}
	return s.drivePath(name)
}

// drivePath makes a relative path mean the same to a local server, which has its own directory.
func (s *Session) drivePath(path string) (string, error) {
	l, err := s.connect()
	if err != nil || !l.isLocal {
		return path, err
	}
	return filepath.Abs(path)
}

// member turns a path into the id that the API wants. It passes any other name on.
func (s *Session) member(name string) (string, error) {
	if !strings.Contains(name, "/") {
		return name, nil
	}
	return s.driveAt(name, "members", func(d drives.Drive) bool { return d.ID != "" })
}

// driveAt turns a path into a name that the API takes. Its last part alone might be another drive's.
func (s *Session) driveAt(path, kind string, eligible func(drives.Drive) bool) (string, error) {
	path, err := s.drivePath(path)
	if err != nil {
		return "", err
	}
	all, err := fetchAll[drives.Drive](s, "/drives")
	if err != nil {
		return "", err
	}
	all = slices.DeleteFunc(all, func(d drives.Drive) bool { return d.Path != path || !eligible(d) })
	if len(all) != 1 {
		return "", fmt.Errorf("%d %s have the path %s: choose one from `basalt drive list` by its serial number or id", len(all), kind, path)
	}
	return cmp.Or(all[0].ID, all[0].Name), nil
}
