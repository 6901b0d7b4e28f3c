package boot

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/console"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/appliance/tpm"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/machine"
)

// The memory budget is this share of RAM. The rest is for the kernel, its socket buffers, the root
// filesystem, and what the array may take beyond its budget as it fills.
const budgetShare = 2

// runController is init's child. Init keeps what it logs, so the claim code goes past it, to the terminals.
// Passphrases and keys stay in this process too: init never reads a terminal, and never opens the TPM.
func runController(stop context.Context) error {
	keys.ForbidDumps()
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	local := hardware.Local()
	ram, err := local.Memory()
	if err != nil {
		return err
	}
	var running lateNode
	updater := startUpdates(stop, &running, initPower{}, log)
	m := &machine.Machine{Power: initPower{}, Firmware: updater}
	if m.Network, err = startNetwork(stop, openState(local, log), log); err != nil {
		return err
	}
	config := node.Config{
		Drives:      local.Drives,
		Describe:    local.Describe,
		SetLight:    local.SetLight,
		Memory:      ram / budgetShare,
		HTTP:        fmt.Sprint(":", layout.HTTPSPort),
		Redirect:    fmt.Sprint(":", layout.HTTPPort),
		ISCSI:       fmt.Sprint(":", layout.ISCSIPort),
		TLS:         true,
		NVMe:        fmt.Sprint(":", layout.NVMePort),
		ISCSIPortal: os.Getenv(variableOf(layout.Portal)),
		NVMePortal:  os.Getenv(variableOf(layout.NVMePortal)),
		Token:       os.Getenv(variableOf(layout.Token)),
		Keys:        keys.Config{TPM: findTPM(log)},
		Machine:     m,
		Confirmed:   updater.Confirmed(),
		Log:         log,
		KeptLog:     printKeptLog,

		CheckFirmware: updater.CheckPurgeDelay,
	}
	if config.Token == "" {
		config.ClaimCode = newClaimCode()
	}
	n, err := node.Start(config)
	if err != nil {
		return err
	}
	running.Store(n)

	stop, startOver := context.WithCancel(stop)
	defer startOver()
	go sendPulses(stop, os.NewFile(pulseDescriptor, "pulse"), func() { n.Status() })
	attended := console.Console{
		Machine: m, SetAdministrator: n.SetAdministrator, LiftPurgeDelay: n.LiftPurgeDelay, Unlock: n.Unlock, Audit: n.Audit,
		Status: func() console.Status { return consoleStatus(n, config.ClaimCode) },
	}
	go attended.Run(stop, console.Open())
	select {
	case <-stop.Done():
	case <-n.Outdated(): // init runs another controller
	}
	return n.Close()
}

// findTPM need not wait: the kernel probes with its built-in drivers before it starts init, and init loads the
// others before it starts the controller. A locked array asks again twice a minute all the same.
func findTPM(log *slog.Logger) *tpm.Chip {
	chip := tpm.Local()
	if err := chip.Find(); err != nil {
		log.Info("there is no TPM 2.0 to unlock an array with", "reason", err)
	} else {
		log.Info("there is a TPM 2.0")
	}
	return chip
}

// newClaimCode has 60 bits, in base 32, which has no 0 or 1 to mistake for a letter. Each
// controller makes its own, since it has forgotten any claim that was not followed by a format.
func newClaimCode() string {
	text := rand.Text()
	return text[:4] + "-" + text[4:8] + "-" + text[8:12]
}

func consoleStatus(n *node.Node, claimCode string) console.Status {
	array := n.Status()
	status := console.Status{State: array.State, Reason: array.Reason, Fingerprint: n.Fingerprint()}
	for _, alert := range n.Alerts() {
		status.Alerts = append(status.Alerts, alert.Message)
	}
	if n.Claimable() {
		status.ClaimCode = claimCode
	}
	return status
}
