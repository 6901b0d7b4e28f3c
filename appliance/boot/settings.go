package boot

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
)

const (
	// maxSetting bounds the file of one setting, in bytes.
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
			failures = append(failures, fmt.Errorf("%s: %w", pathOf(name), err))
		}
	}
	return errors.Join(failures...)
}

func readSetting(name, path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxSetting+1))
	if err != nil {
		return "", err
	}
	if name == layout.Keys {
		return parseKeys(string(text))
	}
	return parseSetting(string(text))
}

var errLongSetting = fmt.Errorf("longer than %d bytes", maxSetting)

// parseKeys returns the keys and nothing else that the file may hold.
func parseKeys(text string) (string, error) {
	if len(text) > maxSetting {
		return "", errLongSetting
	}
	keys, err := bundle.ParsePublicKeys(strings.TrimPrefix(text, "\uFEFF"))
	return string(bundle.EncodePublicKeys(keys...)), err
}

// parseSetting forgives what editors put around a word. Its errors do not quote the text, which may be secret.
func parseSetting(text string) (string, error) {
	if len(text) > maxSetting {
		return "", errLongSetting
	}
	word := strings.TrimSpace(strings.TrimPrefix(text, "\uFEFF"))
	if word == "" || strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("not one word of printable ASCII")
	}
	return word, nil
}
