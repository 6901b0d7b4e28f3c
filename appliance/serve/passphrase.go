package serve

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/mgmt/passphrase"
)

// takeKeys reads the passphrase, if there is one, and leaves none in the environment.
func (s storage) takeKeys(log *slog.Logger) (config keys.Config, err error) {
	if s.PassphraseFile != "" {
		config.Passphrase, err = passphrase.FromFile(s.PassphraseFile)
	} else {
		config.Passphrase, err = passphrase.FromVariable(passphrase.Variable)
	}
	value, isSet := os.LookupEnv(passphrase.Variable)
	if err != nil || !isSet {
		return config, err
	}
	if value == "" && s.PassphraseFile == "" {
		log.Warn("the variable is empty, so there is no passphrase", "variable", passphrase.Variable)
	}
	if err := blankOut(passphrase.Variable); err != nil {
		log.Warn("root can still see the variable, with ps for one", "variable", passphrase.Variable, "error", err)
	}
	return config, os.Unsetenv(passphrase.Variable)
}

// blankOut overwrites a variable where the kernel put it at the start. That is what /proc and `ps e`
// show, whereas Go works on a copy. It must come before [keys.ForbidDumps], which shuts these files.
func blankOut(name string) error {
	const envStart = 50 - 3 // in proc_pid_stat(5), counted from the field after the program's name
	stat, statErr := os.ReadFile("/proc/self/stat")
	environment, readErr := os.ReadFile("/proc/self/environ")
	if err := errors.Join(statErr, readErr); err != nil {
		return err
	}
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) <= envStart {
		return errors.New("the kernel does not say where the environment is")
	}
	address, err := strconv.ParseInt(string(fields[envStart]), 10, 64)
	if err != nil {
		return err
	}
	memory, err := os.OpenFile("/proc/self/mem", os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer memory.Close()
	for entry := range bytes.SplitSeq(environment, []byte{0}) {
		if bytes.HasPrefix(entry, []byte(name+"=")) {
			if _, err := memory.WriteAt(make([]byte, len(entry)), address); err != nil {
				return err
			}
		}
		address += int64(len(entry)) + 1
	}
	return nil
}

// checkForNewArray passes no passphrase too.
func checkForNewArray(config keys.Config) error {
	if err := keys.CheckPassphrase(config.Passphrase); config.Passphrase != "" && err != nil {
		return fmt.Errorf("no array was made: %w", err)
	}
	return nil
}
