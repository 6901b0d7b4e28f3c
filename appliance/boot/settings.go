package boot

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/controller/textfile"
)

const (
	// maxSetting bounds the text of one setting, in bytes.
	maxSetting = 1024

	bootMount = "/boot"
	fwCfgDir  = "/sys/firmware/qemu_fw_cfg/by_name"
)

// settings are what the machine's owner hands the firmware before there is an array to keep
// anything on. Init reads them once and passes them to the controller in its environment.
type settings map[string]string

var settingNames = []string{layout.Token, layout.Portal, layout.NVMePortal, layout.Keys}

func variableOf(setting string) string { return "BASALT_" + strings.ToUpper(setting) }

func (s settings) environment() []string {
	var env []string
	for _, name := range settingNames {
		env = append(env, variableOf(name)+"="+s[name])
	}
	return env
}

// gatherSettings reads the boot medium and then fw_cfg, which therefore wins. A bad setting is
// reported and left out: the array's data must come up whatever was typed.
func gatherSettings(machine hardware.Machine, drivers *hardware.Drivers, log *slog.Logger) settings {
	s := settings{}
	err := errors.Join(
		s.readMedium(machine, drivers),
		s.read(func(name string) string { return filepath.Join(fwCfgDir, layout.SettingsItem+name, "raw") }),
	)
	if err != nil {
		log.Error("ignoring a setting", "error", err)
	}
	return s
}

// The medium is mounted briefly and read-only, so that neither a power cut nor pulling it does harm.
func (s settings) readMedium(machine hardware.Machine, drivers *hardware.Drivers) error {
	partition, err := machine.Partition(layout.BootPartition)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	// The kernel would run modprobe for these, and there is none.
	if err := drivers.Load("vfat", "nls_cp437", "nls_ascii"); err != nil {
		return err
	}
	if err := mountAt(bootMount, partition, "vfat", unix.MS_RDONLY); err != nil {
		return err
	}
	err = s.read(func(name string) string { return filepath.Join(bootMount, layout.SettingsDir, name) })
	return errors.Join(err, unix.Unmount(bootMount, 0))
}

func (s settings) read(pathOf func(name string) string) error {
	var failures []error
	for _, name := range settingNames {
		switch value, err := readSetting(name, pathOf(name)); {
		case err == nil:
			s[name] = value
		case !errors.Is(err, fs.ErrNotExist):
			failures = append(failures, err)
		}
	}
	return errors.Join(failures...)
}

// readSetting also looks under the name that Notepad gives a file, and that Explorer then hides.
func readSetting(name, path string) (string, error) {
	text, err := textfile.Read(path, maxSetting)
	if errors.Is(err, fs.ErrNotExist) {
		path += ".txt"
		text, err = textfile.Read(path, maxSetting)
	}
	if err != nil {
		return "", err
	}
	parse := parseSetting
	if name == layout.Keys {
		parse = parseKeys
	}
	if text, err = parse(text); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// parseKeys returns the keys and nothing else that the file may hold.
func parseKeys(text string) (string, error) {
	keys, err := bundle.ParsePublicKeys(text)
	return string(bundle.EncodePublicKeys(keys...)), err
}

// parseSetting does not quote the text in its error, since it may be secret.
func parseSetting(word string) (string, error) {
	if word == "" || strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("not one word of printable ASCII")
	}
	return word, nil
}
