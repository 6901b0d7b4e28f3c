package serve

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/mgmt/local"
	"github.com/basalt-storage/basalt/mgmt/size"
)

// greet tells the user where the array is, and what to type next.
func greet(env *Environment, status controller.Status, endpoint local.Endpoint, facts keyFacts) {
	var text strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "  %-12s %s\n", label, fmt.Sprintf(format, args...))
	}
	fmt.Fprintf(&text, "Basalt is running. The array is %s.\n", status.State)
	if status.Reason != "" {
		line("Reason", "%s", status.Reason)
	} else {
		line("Space", "%s stored of %s usable, parity %d", size.Bytes(status.StoredBytes), size.Bytes(status.UsableBytes), status.Parity)
		line("iSCSI", "%s, target %s", endpoint.ISCSI, status.IQN)
		line("NVMe/TCP", "%s, subsystem %s", endpoint.NVMe, status.NQN)
	}
	if text, command := facts.describe(status); command != "" {
		line("Encryption", "%s: %s %s%s", text, env.Program, command, dirFlag(env.Dir))
	} else if text != "" {
		line("Encryption", "%s", text)
	}
	if status.State == drives.Failed && status.ID == "" {
		line("Afresh", "for a new array, use another --dir")
	}
	if len(status.MissingDrives) > 0 {
		line("Missing", "%s", strings.Join(status.MissingTitles, ", "))
	}
	line("Web", "%s", endpoint.URL)
	if endpoint.Fingerprint != "" {
		line("Fingerprint", "%s", endpoint.Fingerprint)
	}
	if strings.TrimSpace(env.Token) == "" {
		line("Token", "in %s", local.TokenPath(env.Dir))
	} else {
		line("Token", "the one given; clients need it in BASALT_TOKEN")
	}
	fmt.Fprintf(env.Out, "%sNext, in another terminal:\n  %s %s%s\n", &text, env.Program, nextCommand(status), dirFlag(env.Dir))
}

// keyFacts are what the greeting needs to know of encryption, beyond the status.
type keyFacts struct{ hasPassphrase, hasRecoveryKey bool }

// describe also returns a command that the user should run, if there is one.
func (f keyFacts) describe(status controller.Status) (text, command string) {
	isUp := status.IQN != ""
	switch {
	case status.State == drives.Unconfigured && f.hasPassphrase:
		return "a new array will be encrypted with the passphrase given", ""
	case isUp && !status.Encrypted && f.hasPassphrase:
		return "OFF, although a passphrase was given. The drives stay plain until you run", "array encrypt"
	case isUp && status.Encrypted && !f.hasRecoveryKey:
		return "on, with no recovery key. In case the passphrase is lost, make one", "key add recovery"
	case isUp && status.Encrypted:
		return "on", ""
	}
	return "", ""
}

func nextCommand(status controller.Status) string {
	switch {
	case status.State == drives.Unconfigured:
		return "array format"
	case status.State == drives.Locked:
		return "array unlock"
	case status.State == drives.Failed || len(status.MissingDrives) > 0:
		return "drive list"
	case status.WrittenBytes > 0:
		return "volume list"
	}
	return "volume create db --size 100GiB"
}

func dirFlag(dir string) string {
	if dir == local.DefaultDir {
		return ""
	}
	return " --dir '" + strings.ReplaceAll(dir, "'", `'\''`) + "'"
}
